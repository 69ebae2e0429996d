"""Changes one line of one rule at a time, and names the kept market that then no longer verifies.

python -m tests.trials.mutations
"""

import asyncio
import sys
import tempfile
from pathlib import Path

from tests.trials.copies import Copy

# By rule: part of a line of the source, and what takes its place.
CHANGES = {
    "joint bids' fee": ("kw * len(leg_set.legs))", "kw)"),
    "a step's growth": ("surplus_mw * last_step < 0", "surplus_mw * last_step <= 0.5"),
    "blocks in the surplus": ("opposite_kw // 2,", "opposite_kw // 3,"),
    "joint bids in the surplus": ("* (gain_cents >= 0)", "* (gain_cents > 0)"),
    "the stall override": ("(self.rounds * sign == limit)", "(self.rounds * sign >= limit - 1)"),
    "convergence": ("rules.now.settle_ticks * ", "rules.now.settle_ticks // 2 * "),
    "opening prices": ("_quantile(values, 3) -", "_quantile(values, 4) -"),
    "tolerance matching": ("imbalance_kw) > tolerance_kw", "imbalance_kw) > tolerance_kw - 2000"),
    "transmission prices": ("path_cents[priced] + PPM // 2)", "path_cents[priced])"),
    "counterflow's resale": (
        "(given + resold) * cents[columns] - at_cost",
        "given * cents[columns]",
    ),
    "curtailment": ("np.ceil((left_kw * share", "np.rint((left_kw * share"),
    "a contract's payout": ("right.kw * (cents - right.cents[0])", "right.kw * max(cents, 1)"),
    "a right's price": ("< open_hours, cents, cents.clip(0))", "< open_hours, cents, cents)"),
    "a balanced schedule's fee": ("fee += booking.charge_fee(who, kw)", "fee += 0"),
    "loop flow": (
        "np.concatenate([-loop_flow_kw, loop_flow_kw])",
        "np.tile(-loop_flow_kw, (2, 1))",
    ),
    "losses": ("(PPM - ppm) + ppm // 2) // ppm", "(PPM - ppm)) // ppm"),
    "reserve requirements": (
        "-(-total_kw // rules.negligible_kw) * rules.negligible_kw",
        "total_kw",
    ),
    "reserves paid as energy": ("live &= (step_cents <= cents)", "live &= (step_cents < cents)"),
    "reserves' recall": ("np.maximum(owed, kw * self.prices.cents[product.market])", "owed"),
    "no-pay": ("_RESPONSE_PARTS = 10", "_RESPONSE_PARTS = 1"),
    "the deviation charge": ("(allowed_kw + curtailed_kw[participant, zone])", "allowed_kw"),
    "the min-max price": ("min if deviation.unpriced > deviation.lost else max", "max"),
    "make-whole": ("real_time - unit.service_revenue)", "real_time)"),
    "resettlement": ("Entry(now.millicents - before.millicents, energy,", "Entry(0, energy,"),
    "credit": (
        "return int(owed) + self._millicents -",
        "return 99 * int(owed) + self._millicents -",
    ),
    "a halt": ("self.intake.withdraw_all(ruling.participant)", "pass"),
}


def places(copy, line):
    return [file for file in copy.sources() if line in file.read_text()]


def caught_by(copy, rule):
    """The complaint of the first kept market that notices the change, or an empty string."""
    old, new = CHANGES[rule]
    [file] = places(copy, old)
    text = file.read_text()
    copy.write(file, text.replace(old, new))
    try:
        return first_complaint(copy)
    finally:
        copy.write(file, text)


def first_complaint(copy):
    run = copy.run("-m", "tests.trials.mutations", "--verify")
    assert not run.returncode, run.stderr
    return run.stdout.strip()


async def _verify_all():
    """As `wepex verify` would. The market on NATS is run from its recording."""
    from replay.io.errors import InputError, silent
    from replay.io.tables.conventions import Conventions
    from replay.records.verification import verify
    from replay.streams.formats.sources import Source
    from replay.streams.offline import ReplayOptions, replay
    from tests.formats.kept import KEPT

    for kept in KEPT.values():
        if kept.is_on_nats:
            try:
                outcome = replay(
                    Source(Conventions().of(kept.stream)), ReplayOptions(), silent
                ).outcome
            except InputError:
                return f"{kept.name}, its recording"
            error, state_hash = None, outcome.market.state_hash()
        else:
            with tempfile.TemporaryDirectory() as folder:
                found = await verify(kept.unpack(Path(folder)), kept.scenario(), None, silent)
            error, state_hash = found.error and f"record {found.first_bad_record}", found.state_hash
        if error or state_hash != kept.expected["state_hash"]:
            return f"{kept.name}, {error or 'its state hash'}"
    return ""


def main():
    with tempfile.TemporaryDirectory() as folder:
        copy, missed = Copy(Path(folder)), 0
        assert not first_complaint(copy), "the source itself does not verify"
        for rule in sys.argv[1:] or CHANGES:
            complaint = caught_by(copy, rule)
            missed += not complaint
            print(f"{rule:28} {complaint or 'NOT CAUGHT'}", flush=True)
    sys.exit(bool(missed))


if __name__ == "__main__":
    print(asyncio.run(_verify_all())) if "--verify" in sys.argv else main()
