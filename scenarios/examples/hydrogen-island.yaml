# A research building in Belfort, France, that lives on sunlight all year by storing summer's as hydrogen.
#
# "Li" marks a figure from Li, Roche, Paire and Miraoui, "Sizing of a stand-alone microgrid considering electric power,
# cooling/heating, hydrogen loads and hydrogen storage degradation". They print no loads, efficiencies or prices. The
# prices here reproduce their capital costs. Loads and weather are synthetic, and the sizes are chosen to suit them.
name: Hydrogen island
description: An off-grid building with PV, an electrolyser, a hydrogen tank and a fuel cell that age, for a year
time: {start: 2023-01-01, step: 1h, duration: 365d, zone: Etc/GMT-1}
currency: EUR
seed: 1
economics: {interest_rate: 0.05, project_years: 20} # with the prices, these give Li's capital costs
weather: # Li's site, with assumed monthly means
  latitude: 47.6
  longitude: 6.9
  monthly_temperature_c: [1, 2, 6, 10, 14, 17, 19, 19, 15, 11, 5, 2]
  monthly_irradiation_kwh_per_m2_day: [1, 1.8, 3.1, 4.4, 5.2, 5.9, 5.8, 4.9, 3.7, 2.2, 1.1, 0.8]
devices:
  # All four loads are assumed. As in Li, heating and cooling follow the temperature, and experiments use hydrogen.
  load:
    kind: demand
    carrier: electricity
    priority: 1
    power_kw:
      base_kw: 40
      shape: {time_of_use: {"08:00": 1.6, "18:00": 0.75}, weekend: {"00:00": 0.75}}
      spread: 0.1
  heating: {kind: demand, carrier: heat, power_kw: {base_kw: 2, heating_kw_per_k: 4, balance_c: 15}}
  cooling: {kind: demand, carrier: cooling, power_kw: {base_kw: 0, cooling_kw_per_k: 6, balance_c: 19}}
  experiments:
    kind: demand
    carrier: hydrogen
    power_kw: {time_of_use: {"09:00": 6, "17:00": 0}, weekend: {"00:00": 0}}
  pv: {kind: pv, capacity_kw: 900, tilt_deg: 45, system_losses: 0.1, capital_cost_per_kw: 7400}
  collector: {kind: solar_thermal, area_m2: 45, tilt_deg: 45, capital_cost_per_kw: 800} # Li's area; the price is assumed
  fuel_cell:
    kind: fuel_cell
    fuel: hydrogen
    model: pem
    segments: 1 # as in Li, the plan sees a straight line; the plant follows the curve
    capacity_kw: 120
    excludes: [electrolyser] # Li, equation 39
    ageing: true # Li, Table 4
    # Li, equations 29 and 30: each hour pays for its share of the stack, so renewals are not counted again.
    wear_cost: true
    replacement_share: 0
    running_cost_per_hour: 0.2 # assumed
    start_cost: 5 # assumed
    capital_cost_per_kw: 4000
  electrolyser:
    kind: electrolyser
    model: alkaline
    segments: 1
    capacity_kw: 450
    ageing: true
    wear_cost: true
    replacement_share: 0
    running_cost_per_hour: 0.2
    start_cost: 5
    capital_cost_per_kw: 3200
  hydrogen:
    kind: hydrogen_tank
    capacity_kwh: 210000 # 70,000 Nm³
    charge_kw: 1000 # not meant to bind
    discharge_kw: 1000
    charge_efficiency: 1 # Li, equation 21
    discharge_efficiency: 1
    initial_soc: 0.5
    capital_cost_per_kwh: 50 # 150 EUR a Nm³
  battery:
    kind: battery
    capacity_kwh: 383 # Li, Table 5
    charge_kw: 190 # assumed
    discharge_kw: 190
    charge_efficiency: 0.9 # assumed; Li's equation 22 has no loss on discharge
    discharge_efficiency: 1
    min_soc: 0.5 # Li, Table 3
    max_soc: 0.9
    initial_soc: 0.7
    ageing: true # Li, equation 23
    wear_cost: true # Li, equation 28
    replacement_share: 0
    capital_cost_per_kwh: 470
  heat_store:
    kind: heat_store
    capacity_kwh: 3000 # Li, Table 5
    charge_kw: 300 # assumed, as are the efficiencies
    discharge_kw: 300
    charge_efficiency: 0.9
    discharge_efficiency: 0.9
    initial_soc: 0.1
    capital_cost_per_kwh: 85
  heater: {kind: electric_heater, capacity_kw: 150, efficiency: 0.9, capital_cost_per_kw: 75} # Li's efficiency
  air_conditioner: {kind: electric_chiller, capacity_kw: 80, cop: 3, capital_cost_per_kw: 84} # both COPs are assumed
  absorption: {kind: absorption_chiller, capacity_kw: 30, cop: 0.7, capital_cost_per_kw: 281}
  dump: {kind: dump_load, capacity_kw: 0.05} # for the few watt-hours that an ageing battery cannot take as planned
controllers:
  - kind: milp
    strategy: S1
    horizon: 24h # Li plans one day at a time
    replan_every: 24h
    replan_on_deviation: false
    mip_gap: 0.03
    # A plan that stands for a day would empty the stores. These margins take up its errors; the battery's floor is 192.
    reserve_kwh: {battery: 200, heat_store: 150}
