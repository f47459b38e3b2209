# The homes behind one transformer in the south of England, on five winter days. `hearthgrid study street-uptake`
# varies it. Loads, trips and weather are synthetic, and every figure is assumed.
name: Winter street
description: 200 synthetic homes, some with cars and heat pumps, that an aggregator keeps within a transformer's rating
# From noon to noon, so that the run cuts no night's charging in two.
time: {start: 2023-01-15 12:00, step: 1h, duration: 5d, zone: Europe/London}
currency: GBP
seed: 1
economics: {interest_rate: 0.05}
weather: # round figures for London
  latitude: 51.5
  longitude: -0.1
  monthly_temperature_c: [5, 5, 7, 10, 13, 16, 18, 18, 15, 12, 8, 5]
  monthly_irradiation_kwh_per_m2_day: [0.7, 1.3, 2.4, 3.9, 4.8, 5.2, 5, 4.2, 3, 1.8, 0.9, 0.6]
fuels:
  gas: {price_per_kwh: 0.06, co2_kg_per_kwh: 0.198}
devices:
  grid:
    kind: grid
    import_price: {time_of_use: {"00:00": 0.14, "07:00": 0.29}}
    rating_kw: 250 # the transformer
    co2_kg_per_kwh: 0.2
cost_sharing: {key: equal}
households:
  homes:
    count: 200
    one_of: [{heat_pump: 0.3, boiler: rest}]
    devices:
      load:
        kind: demand
        carrier: electricity
        power_kw: {profile: electricity, kwh_per_year: {uniform: [1800, 3600]}}
      house: {kind: room, heat_loss_w_per_k: {uniform: [100, 200]}, heating_kw: 6, gains_kw: 0.45, min_c: 20, max_c: 22}
      heat_pump: {kind: heat_pump, capacity_kw: 6, cop: {carnot_share: 0.45, supply_c: 45}}
      boiler: {kind: boiler, fuel: gas, capacity_kw: 20, efficiency: 0.9}
      car: {kind: ev, share: 0.3, capacity_kwh: 60, charger_kw: 7, charge_efficiency: 0.9, trips: synthetic}
    controllers: [{kind: milp}]
controllers: [{kind: aggregator}]
