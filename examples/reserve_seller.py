"""A 40 MW quick-start turbine that sells reserves and no forward energy."""

from wepex import Bot, Instruction, Resource, ResourceSchedule, Statement

CAPACITY_MW = 40
COST = 24.0  # $/MWh


class Turbine(Bot):
    def resources(self, market):
        abilities = {"ramp_mw_per_min": 8, "start_minutes": 5, "services": ("non_spinning",)}
        return [Resource("Turbine", "generator", market.zones[0], CAPACITY_MW, **abilities)]

    def on_round(self, trader):
        for plant in trader.facilities.values():
            plant.provide("non_spinning", CAPACITY_MW, dispatch_price=COST)

    def on_notice(self, trader, notice):
        if isinstance(notice, ResourceSchedule):
            # What the ISO did not buy as reserve can still be offered to real time.
            spare_mw = round(CAPACITY_MW - sum(notice.services_mw.values()), 3)
            if spare_mw:
                trader.facilities[notice.resource].supplement(notice.hour, inc=[(spare_mw, COST)])
        elif isinstance(notice, Instruction) and notice.mw:
            print(f"{notice.time:%a %H:%M} run at {notice.mw:g} MW")
        elif isinstance(notice, Statement) and notice.total_usd:
            print(f"{notice.hour:%a %H:%M} earned ${notice.total_usd:,.2f}")

    def on_dispatch(self, trader, dispatched):
        # A real plant would read its meter as the interval ends.
        for plant in trader.facilities.values():
            if dispatched.time.replace(minute=0) in plant.schedules:
                instruction = plant.instruction(dispatched.time)
                plant.meter(dispatched.time, instruction.mw if instruction else 0)
