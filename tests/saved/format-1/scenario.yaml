name: Format 1
time: {start: 2023-01-02, step: 1h, duration: 4h, zone: Europe/Berlin}
currency: GBP
fuels:
  gas: {price_per_kwh: 0.04, co2_kg_per_kwh: 0.2}
devices:
  load: {kind: demand, carrier: electricity, power_kw: 2}
  grid: {kind: grid, import_price: {time_of_use: {"00:00": 0.1, "02:00": 0.3}}, co2_kg_per_kwh: 0.4, forced_outage_rate: 0.01}
  battery: {kind: battery, capacity_kwh: 4, charge_kw: 2, discharge_kw: 2, initial_soc: 0,
            charge_efficiency: 1, discharge_efficiency: 1}
controllers:
  - {kind: milp}
