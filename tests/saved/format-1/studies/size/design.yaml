name: Format 1
time: {start: '2023-01-02', step: 1h, duration: 4h, zone: Europe/Berlin}
currency: GBP
fuels:
  gas: {price_per_kwh: 0.04, co2_kg_per_kwh: 0.2}
devices:
  load: {kind: demand, carrier: electricity, power_kw: 2}
  grid:
    kind: grid
    import_price:
      time_of_use: {'00:00': 0.1, '02:00': 0.3}
    co2_kg_per_kwh: 0.4
    forced_outage_rate: 0.01
  pv: {kind: pv, capacity_kw: 2, availability: 1, capital_cost_per_kw: 1000, lifetime_years: 1}
controllers:
- {kind: milp}
