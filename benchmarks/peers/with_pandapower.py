"""Steps of the IEEE European LV feeder in pandapower's loop. A work with no draws only writes the network's JSON."""

from math import acos, tan
from time import process_time

import numpy as np
import pandapower as pp
from pandapower.networks import ieee_european_lv_asymmetric
from work import COUNT, WORK, report

net = ieee_european_lv_asymmetric("on_peak_566")
if "draws_kw" not in WORK:
    pp.to_json(net, WORK["file"])
    raise SystemExit

POWERS, REACTIVE = [f"p_{phase}_mw" for phase in "abc"], [f"q_{phase}_mvar" for phase in "abc"]
on_phase, var_per_watt = net.asymmetric_load[POWERS].to_numpy() != 0, tan(acos(WORK["power_factor"]))
low_voltage = net.bus.index[net.bus["vn_kv"] < 1]
if WORK["balanced"]:
    pp.create_loads(net, net.asymmetric_load["bus"].tolist(), 0.0)
    net.asymmetric_load = net.asymmetric_load.iloc[:0]


def lowest_voltage_pu(draws_kw: list[float]) -> float:
    power_mw = np.array(draws_kw) / 1000
    if WORK["balanced"]:
        net.load["p_mw"], net.load["q_mvar"] = power_mw, power_mw * var_per_watt
        pp.runpp(net)
        return float(net.res_bus.loc[low_voltage, "vm_pu"].min())
    net.asymmetric_load[POWERS] = on_phase * power_mw[:, None]
    net.asymmetric_load[REACTIVE] = on_phase * power_mw[:, None] * var_per_watt
    pp.runpp_3ph(net)
    return float(net.res_bus_3ph.loc[low_voltage, ["vm_a_pu", "vm_b_pu", "vm_c_pu"]].min(axis=None))


lowest_voltage_pu(WORK["draws_kw"][0])  # numba compiles in the first call
began = process_time()
lowest_pu = min(map(lowest_voltage_pu, WORK["draws_kw"][:COUNT]))
report("pandapower", (process_time() - began) / COUNT, min_voltage_pu=lowest_pu)
