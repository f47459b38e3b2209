"""The first of three stages: checking a scenario's keys and names. No data file is opened, and nothing is built."""
