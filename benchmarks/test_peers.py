"""Whole pipelines on the same fields: recall at equal false sources, and false sources at a nominal 5σ."""

from functools import partial

import numpy as np
import pytest

from benchmarks.peers.fields import Case
from benchmarks.peers.scoring import judge, lead_error

REASON = "the peers are not installed; they are in the bench extra"
pipelines = pytest.importorskip("benchmarks.peers.pipelines", reason=REASON)
ts_map = pytest.importorskip("benchmarks.peers.ts_map", reason=REASON)

# A kernel wider than the PSF comes nearer to the Poisson filter, so sep and photutils take the best of these
# on the very fields that they are judged on. They bracket the width that goes deepest at a known position.
WIDENINGS = {
    Case("gaussian:2", 0.005): (1.4, 1.65, 1.9, 2.2),
    Case("gaussian:2", 0.1): (1.2, 1.35, 1.55),
    Case("gaussian:2", 1): (1.15, 1.3, 1.5),
    Case("king:1.5,1.5", 0.005): (2.3, 2.8, 3.4),
    Case("king:1.5,1.5", 0.1): (1.5, 1.75, 2.1),
    Case("king:1.5,1.5", 1): (1.15, 1.35, 1.6),
}
CASES = list(WIDENINGS)
FIELDS = 4
# Over all the fields. Fewer would leave each cut, and so each recall, too uncertain.
FALSE_ROWS = 40
# Enough to tell a lead of half a point.
MANY_FIELDS = 48


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.psf}-B{case.background}")
def test_recall_at_equal_false_sources(case, capsys):
    images, truths = zip(*(case.draw(seed) for seed in range(FIELDS)), strict=True)

    def outcome(run, **options):
        return judge(case, truths, [run(case, image, **options) for image in images])

    def both(run):
        return outcome(run, nominal=False), len(outcome(run, nominal=True).false)

    def at_best(run):
        tried = {size: outcome(run, nominal=False, widening=size) for size in WIDENINGS[case]}
        best = max(tried, key=lambda size: tried[size].recall(FALSE_ROWS))
        return best, (tried[best], len(outcome(run, nominal=True, widening=best).false))

    results = {"gpumf": both(pipelines.run_gpumf)}
    results["gpumf, B estimated"] = both(partial(pipelines.run_gpumf, known=False))
    for name, run in (("sep", pipelines.run_sep), ("photutils", pipelines.run_find_peaks)):
        results[f"{name}, PSF"] = both(partial(run, widening=1))
        best, result = at_best(run)
        results[f"{name}, PSF x {best:g}"] = result
    root_ts = outcome(ts_map.run_gammapy)
    results["gammapy"] = root_ts, int(np.sum(root_ts.false > 5))

    ours, leads = results["gpumf"][0], {}
    with capsys.disabled():
        print(f"\n\n{case.psf}, B = {case.background}: {len(ours.sources)} sources on {FIELDS} fields")
        print(f"{'':26}{f'recall at {FALSE_ROWS} false':>20}{'gpumf leads by':>20}{'false at 5 sigma':>18}")
        for name, (theirs, nominal) in results.items():
            recall, error = theirs.recall(FALSE_ROWS), lead_error(ours, theirs, FALSE_ROWS, FIELDS)
            leads[name] = ours.recall(FALSE_ROWS) - recall, error
            lead = "" if theirs is ours else f"{leads[name][0]:+.4f} +- {error:.4f}"
            print(f"{name:26}{recall:20.4f}{lead:>20}{nominal:18}")
    for name, (lead, error) in leads.items():
        assert len(results[name][0].false) > FALSE_ROWS, f"{name} did not search deep enough to be cut"
        assert lead >= -2 * error or name.startswith("gpumf"), name
        # A kernel of the best width is too near the Poisson filter to be told from it on so few fields.
        if case.background == 0.005 and name.endswith("PSF"):
            assert lead > 2 * error, name


@pytest.mark.parametrize(
    "case", [case for case in CASES if case.background == 0.005], ids=lambda case: case.psf
)
def test_recall_against_the_best_kernels_on_many_sparse_fields(case, capsys):
    runs = {("gpumf", 1): partial(pipelines.run_gpumf, nominal=False)}
    for name, run in (("sep", pipelines.run_sep), ("photutils", pipelines.run_find_peaks)):
        runs |= {(name, size): partial(run, nominal=False, widening=size) for size in WIDENINGS[case]}
    truths, rows = [], {key: [] for key in runs}
    for seed in range(100, 100 + MANY_FIELDS):
        image, truth = case.draw(seed)
        truths.append(truth)
        for key, run in runs.items():
            rows[key].append(run(case, image))
    outcomes, allowed = (
        {key: judge(case, truths, rows[key]) for key in runs},
        FALSE_ROWS * MANY_FIELDS // FIELDS,
    )
    ours = outcomes["gpumf", 1]
    for peer in ("sep", "photutils"):
        size = max(WIDENINGS[case], key=lambda size: outcomes[peer, size].recall(allowed))
        lead = ours.recall(allowed) - outcomes[peer, size].recall(allowed)
        error = lead_error(ours, outcomes[peer, size], allowed, MANY_FIELDS)
        with capsys.disabled():
            print(
                f"\n{case.psf}: gpumf {ours.recall(allowed):.4f}, ahead of {peer}, PSF x {size:g}, by",
                end=" ",
            )
            print(f"{lead:+.4f} +- {error:.4f}")
        assert lead >= -2 * error


@pytest.mark.parametrize("case", [CASES[0], CASES[-1]], ids=lambda case: f"{case.psf}-B{case.background}")
def test_leaving_out_hopeless_pixels_changes_none_of_gammapys_peaks(case):
    image = case.draw(0, side=448)[0][:160, :160]
    whole = ts_map.run_gammapy(case, image, np.ones(image.shape, bool))
    assert len(whole) >= 3
    np.testing.assert_array_equal(ts_map.run_gammapy(case, image), whole)
