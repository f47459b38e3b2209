# Everything here is synthetic. The cables are like 185 and 95 mm² aluminium, and are taken to have four times the ohms
# in the zero sequence.
name: Feeder street
description: 60 homes with PV and cars, each on one phase of a synthetic low-voltage feeder, through a spring week
time: {start: 2023-04-17, step: 10min, duration: 7d, zone: Europe/London}
currency: GBP
seed: 1
weather:
  latitude: 51.8
  longitude: -1.3
  monthly_temperature_c: [5, 5, 7, 9, 12, 15, 18, 17, 15, 11, 8, 5]
  monthly_irradiation_kwh_per_m2_day: [0.8, 1.4, 2.5, 3.9, 4.8, 5.1, 4.9, 4.1, 3.0, 1.7, 0.9, 0.6]

devices:
  grid: {kind: grid, import_price: 0.25, export_price: 0.08, co2_kg_per_kwh: 0.2}

households:
  homes:
    count: 60
    devices:
      load: {kind: demand, carrier: electricity, power_kw: {profile: electricity, kwh_per_year: {normal: [3300, 800]}}}
      pv: {kind: pv, share: 0.5, capacity_kw: {uniform: [3, 6]}, tilt_deg: 35, azimuth_deg: 180}
      car: {kind: ev, share: 0.6, capacity_kwh: 60, charger_kw: 7, charge_efficiency: 0.9, trips: synthetic}

feeder:
  homes: [homes]
  voltage_v: 400
  source_pu: 1.04
  power_factor: 0.98
  transformer: {rating_kva: 160, impedance_pu: 0.04, load_loss_kw: 2.35, no_load_loss_kw: 0.21}
  lines:
    - {from: source, to: main1, length_m: 50, r_ohm: 0.0082, x_ohm: 0.004, r0_ohm: 0.0328, x0_ohm: 0.016, max_a: 320}
    - {from: main1, to: main2, length_m: 50, r_ohm: 0.0082, x_ohm: 0.004, r0_ohm: 0.0328, x0_ohm: 0.016, max_a: 320}
    - {from: main2, to: main3, length_m: 50, r_ohm: 0.0082, x_ohm: 0.004, r0_ohm: 0.0328, x0_ohm: 0.016, max_a: 320}
    - {from: main3, to: main4, length_m: 50, r_ohm: 0.0082, x_ohm: 0.004, r0_ohm: 0.0328, x0_ohm: 0.016, max_a: 320}
    - {from: main4, to: main5, length_m: 50, r_ohm: 0.0082, x_ohm: 0.004, r0_ohm: 0.0328, x0_ohm: 0.016, max_a: 320}
    - {from: main5, to: main6, length_m: 50, r_ohm: 0.0082, x_ohm: 0.004, r0_ohm: 0.0328, x0_ohm: 0.016, max_a: 320}
    - {from: main6, to: main7, length_m: 50, r_ohm: 0.0082, x_ohm: 0.004, r0_ohm: 0.0328, x0_ohm: 0.016, max_a: 320}
    - {from: main7, to: main8, length_m: 50, r_ohm: 0.0082, x_ohm: 0.004, r0_ohm: 0.0328, x0_ohm: 0.016, max_a: 320}
    - {from: main3, to: mill1, length_m: 40, r_ohm: 0.0128, x_ohm: 0.00328, r0_ohm: 0.0512, x0_ohm: 0.01312, max_a: 215}
    - {from: mill1, to: mill2, length_m: 40, r_ohm: 0.0128, x_ohm: 0.00328, r0_ohm: 0.0512, x0_ohm: 0.01312, max_a: 215}
    - {from: mill2, to: mill3, length_m: 40, r_ohm: 0.0128, x_ohm: 0.00328, r0_ohm: 0.0512, x0_ohm: 0.01312, max_a: 215}
    - {from: mill3, to: mill4, length_m: 40, r_ohm: 0.0128, x_ohm: 0.00328, r0_ohm: 0.0512, x0_ohm: 0.01312, max_a: 215}
    - {from: mill4, to: mill5, length_m: 40, r_ohm: 0.0128, x_ohm: 0.00328, r0_ohm: 0.0512, x0_ohm: 0.01312, max_a: 215}
    - {from: main6, to: lane1, length_m: 40, r_ohm: 0.0128, x_ohm: 0.00328, r0_ohm: 0.0512, x0_ohm: 0.01312, max_a: 215}
    - {from: lane1, to: lane2, length_m: 40, r_ohm: 0.0128, x_ohm: 0.00328, r0_ohm: 0.0512, x0_ohm: 0.01312, max_a: 215}
    - {from: lane2, to: lane3, length_m: 40, r_ohm: 0.0128, x_ohm: 0.00328, r0_ohm: 0.0512, x0_ohm: 0.01312, max_a: 215}
    - {from: source, to: green1, length_m: 40, r_ohm: 0.0128, x_ohm: 0.00328, r0_ohm: 0.0512, x0_ohm: 0.01312, max_a: 215}
    - {from: green1, to: green2, length_m: 40, r_ohm: 0.0128, x_ohm: 0.00328, r0_ohm: 0.0512, x0_ohm: 0.01312, max_a: 215}
    - {from: green2, to: green3, length_m: 40, r_ohm: 0.0128, x_ohm: 0.00328, r0_ohm: 0.0512, x0_ohm: 0.01312, max_a: 215}
    - {from: green3, to: green4, length_m: 40, r_ohm: 0.0128, x_ohm: 0.00328, r0_ohm: 0.0512, x0_ohm: 0.01312, max_a: 215}
  points: [
    {bus: main1, phase: a}, {bus: main1, phase: b}, {bus: main1, phase: c},
    {bus: main2, phase: a}, {bus: main2, phase: b}, {bus: main2, phase: c},
    {bus: main3, phase: a}, {bus: main3, phase: b}, {bus: main3, phase: c},
    {bus: main4, phase: a}, {bus: main4, phase: b}, {bus: main4, phase: c},
    {bus: main5, phase: a}, {bus: main5, phase: b}, {bus: main5, phase: c},
    {bus: main6, phase: a}, {bus: main6, phase: b}, {bus: main6, phase: c},
    {bus: main7, phase: a}, {bus: main7, phase: b}, {bus: main7, phase: c},
    {bus: main8, phase: a}, {bus: main8, phase: b}, {bus: main8, phase: c},
    {bus: mill1, phase: a}, {bus: mill1, phase: b}, {bus: mill1, phase: c},
    {bus: mill2, phase: a}, {bus: mill2, phase: b}, {bus: mill2, phase: c},
    {bus: mill3, phase: a}, {bus: mill3, phase: b}, {bus: mill3, phase: c},
    {bus: mill4, phase: a}, {bus: mill4, phase: b}, {bus: mill4, phase: c},
    {bus: mill5, phase: a}, {bus: mill5, phase: b}, {bus: mill5, phase: c},
    {bus: lane1, phase: a}, {bus: lane1, phase: b}, {bus: lane1, phase: c},
    {bus: lane2, phase: a}, {bus: lane2, phase: b}, {bus: lane2, phase: c},
    {bus: lane3, phase: a}, {bus: lane3, phase: b}, {bus: lane3, phase: c},
    {bus: green1, phase: a}, {bus: green1, phase: b}, {bus: green1, phase: c},
    {bus: green2, phase: a}, {bus: green2, phase: b}, {bus: green2, phase: c},
    {bus: green3, phase: a}, {bus: green3, phase: b}, {bus: green3, phase: c},
    {bus: green4, phase: a}, {bus: green4, phase: b}, {bus: green4, phase: c},
  ]
