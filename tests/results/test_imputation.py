"""Imputation against a known truth. All data is simulated, and each trial has its own complete outcomes."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from helpers import ARMS, first, long
from scipy.special import expit

import trialrisk
from trialrisk import InputError
from trialrisk.intake.clean import clean
from trialrisk.intake.formats.frames import from_frame
from trialrisk.plan.model import Analysis, Columns
from trialrisk.results.matrices.sample import Sample

VISITS = {"cluster": "id", "time": "visit"}
COHORT = {"cluster": "site", "participant": "id", "period": "visit"}


class Trial(NamedTuple):
    """`frame` holds the outcomes that the imputation should recover, and `lost` says which are hidden."""

    frame: pd.DataFrame
    lost: np.ndarray
    keys: dict
    imputing: dict | None = None

    def complete(self):
        return effects(self.frame, self.keys)

    def imputed(self, imputations, seed=1):
        keys = (
            {"impute": "multiple", "imputations": imputations, "seed": seed}
            | self.keys
            | (self.imputing or {})
        )
        return effects(self.frame.assign(y=self.frame.y.mask(self.lost)), keys)


def effects(frame, keys):
    table = trialrisk.fit(frame, **ARMS | {"correlation": "independence"} | keys).table
    return table[table.term.str.startswith("arm") & (table.measure == "risk_ratio")]


def happens(random, risk):
    return random.random(np.shape(risk)) < risk


def courses(random, log_odds, slope=3.0):
    """People × visits. Each outcome depends on the one before it."""
    y = happens(random, expit(log_odds))
    for visit in range(1, y.shape[1]):
        y[:, visit] = happens(random, expit(log_odds[:, visit] + slope * (y[:, visit - 1] - 0.5)))
    return y


def dropout(random, y, arm):
    """After an event in the other arms, and after none in the reference arm."""
    leaves = happens(random, np.where(np.roll(y, 1, axis=1) == (arm > 0), 0.45, 0.05))
    leaves[:, 0] = False
    return np.maximum.accumulate(leaves, axis=1)


def rows(y, arm, **of_person):
    person, visit = np.indices(y.shape).reshape(2, -1)
    columns = {
        "id": person,
        "visit": visit,
        "arm": np.broadcast_to(arm, y.shape).ravel(),
        "y": y.ravel() * 1.0,
    }
    return pd.DataFrame(columns | {name: values[person] for name, values in of_person.items()})


def cohort(random, size, wedge=False, visits=3):
    site = np.arange(600 * size) // 20
    arm = (np.arange(visits) > site[:, None] % (visits - 1)) * 1 if wedge else site[:, None] % 2
    trend = random.normal(0, 0.3, site.max() + 1)[site, None] - 0.1 * np.arange(visits)
    y = courses(random, trend - 0.5 * arm)
    return Trial(rows(y, arm, site=site), dropout(random, y, arm).ravel(), COHORT)


def stepped_wedge(random, size):
    return cohort(random, size, wedge=True, visits=4)


def open_cohort(random, size):
    frame, lost, keys, _ = cohort(random, size, visits=4)
    entry = (frame.id % 3).to_numpy()
    y, arm = frame.y.to_numpy(), frame.arm.to_numpy()
    lost = (frame.visit > entry).to_numpy() & (frame.visit == 3).to_numpy()
    lost &= happens(random, np.where(np.roll(y, 1) == arm, 0.7, 0.1))
    return Trial(frame[frame.visit >= entry], lost[frame.visit >= entry], keys)


def crossover(random, size):
    arm = (np.arange(600 * size)[:, None] + np.arange(2)) % 2
    y = happens(random, expit(random.normal(0, 2.5, (len(arm), 1)) - 0.7 * arm))
    return Trial(rows(y, arm), dropout(random, y, arm).ravel(), {"cluster": "id", "period": "visit"})


def gaps(random, size, missed=1, keys=VISITS):
    """Whether a visit is missed depends on the outcome of the next."""
    person = np.arange(500 * size)
    arm = person[:, None] // 20 % 2
    y, lost = courses(random, np.zeros((len(arm), 3)) - 0.4 * arm), np.zeros((len(arm), 3), bool)
    lost[:, missed] = happens(random, np.where(y[:, missed + 1] == arm[:, 0], 0.7, 0.1))
    return Trial(rows(y, arm, site=person // 20), lost.ravel(), keys | {"by": "visit"})


def missed_first_visit(random, size):
    return gaps(random, size, missed=0)


def gaps_in_a_cohort(random, size):
    return gaps(random, size, keys=COHORT)


def scattered_gaps(random, size):
    """Three arms and six visits, of which any but the last is missed at a rate that the last decides."""
    arm = np.arange(450 * size)[:, None] % 3
    y = courses(random, np.zeros((len(arm), 6)) - 0.3 * arm)
    lost = happens(random, np.where(y[:, -1:] == (arm > 0), 0.55, 0.15) * (np.arange(6) < 5))
    return Trial(rows(y, arm), lost.ravel(), VISITS)


def small_sites(random, size, keys=None, auxiliary=()):
    """Sites of 12, and an interim outcome that predicts both the last one and its loss."""
    site, arm = np.arange(600 * size) // 12, np.arange(600 * size) % 2
    interim = happens(random, np.full(len(arm), 0.5))
    y = happens(random, expit(random.normal(0, 0.5, site.max() + 1)[site] + 4 * interim - 2))
    frame = pd.DataFrame({"site": site, "arm": arm, "interim": interim * 1, "y": y * 1.0})
    keys = {"strata": "site", "method": "mantel-haenszel"} if keys is None else keys
    lost = happens(random, np.where(interim == arm, 0.6, 0.05))
    return Trial(frame, lost, keys, {"auxiliary": ["interim", *auxiliary]})


def many_levels(random, size):
    return small_sites(random, size, {}, ["C(site)"])


def sites_that_differ(random, size):
    """Those at high risk give more people the treatment, and lose more of them."""
    site = np.arange(600 * size) // 12
    level = random.normal(0, 1, site.max() + 1)[site]
    arm = happens(random, expit(level)) * 1
    frame = pd.DataFrame({"site": site, "arm": arm, "y": happens(random, expit(1.2 * level - 0.5)) * 1.0})
    lost = happens(random, expit(level * (2 * arm - 1) - 1))
    return Trial(frame, lost, {"strata": "site", "method": "mantel-haenszel"})


def subgroup_trends(random, size):
    """A stepped wedge of fresh samples, in which the subgroups' risks move in opposite ways."""
    site, period, sex, _ = np.indices((18 * size, 4, 2, 10)).reshape(4, -1)
    arm = (period > site % 3) * 1
    y = happens(random, 0.4 * np.exp(0.4 * (period - 1.5) * (2 * sex - 1)))
    frame = pd.DataFrame({"site": site, "visit": period, "sex": sex, "arm": arm, "y": y * 1.0})
    lost = happens(random, np.where(np.isin(period, (1, 2)), 0.6, 0.1))
    return Trial(frame, lost, {"cluster": "site", "period": "visit", "by": "sex"})


def informative_sizes(random, size):
    """The treatment works in small clusters alone."""
    sizes = np.tile([4, 4, 40, 40], 15 * size)
    site = np.repeat(np.arange(len(sizes)), sizes)
    arm, small = site % 2, sizes[site] < 10
    y = happens(random, np.where(small, 0.7 - 0.5 * arm, 0.4))
    frame = pd.DataFrame({"site": site, "arm": arm, "y": y * 1.0})
    return Trial(frame, happens(random, np.full(len(y), 0.4)), {"cluster": "site", "weighting": "cluster"})


def doses(random, size):
    """A continuous exposure whose slope differs by subgroup."""
    dose, sex = random.uniform(-1, 1, 1000 * size), np.arange(1000 * size) % 2
    y = happens(random, 0.4 * np.exp(0.8 * dose * (2 * sex - 1)))
    frame = pd.DataFrame({"arm": dose, "sex": sex, "y": y * 1.0})
    return Trial(frame, happens(random, expit(1.5 * dose - 0.5)), {"reference": None, "by": "sex"})


def copied(random, size, keys=VISITS, shift=0.0):
    """Three arms. From the visit at which they leave, people's outcomes follow the reference arm's law."""
    site = np.arange(900 * size) // 20
    arm, stratum = site[:, None] % 3, site // 3 % 2
    y, lost = np.zeros((len(arm), 3), bool), np.zeros((len(arm), 3), bool)
    for visit in range(3):
        before = y[:, visit - 1] if visit else 0.5
        lost[:, visit] = lost[:, visit - 1] | happens(random, np.full(len(arm), 0.1 + 0.3 * before))
        effect = np.where(lost[:, visit], shift * (arm[:, 0] > 0), -0.8 * arm[:, 0])
        y[:, visit] = happens(random, expit(stratum - 1.5 + 2 * before + effect))
    frame, imputing = rows(y, arm, site=site, stratum=stratum), {"impute": "reference", "shift": shift}
    return Trial(frame, lost.ravel(), keys | {"strata": "stratum"}, imputing)


def copied_and_shifted(random, size):
    return copied(random, size, shift=1.0)


def copied_in_a_cohort(random, size):
    return copied(random, size, COHORT)


def copied_among_sites(random, size):
    """Sites differ. The law to be copied is that of the reference arm's people, whatever their site."""
    site = np.arange(1200 * size) // 20
    arm, of_site = site[:, None] % 2, random.normal(0, 1, site.max() + 1)[site, None]
    y = happens(random, expit(of_site + np.zeros(2) - arm))
    lost = np.column_stack([np.zeros(len(y), bool), y[:, 0] & happens(random, 0.8 * arm[:, 0])])
    after_an_event = y[(arm[:, 0] == 0) & y[:, 0], 1].mean()
    y[lost] = happens(random, np.full(lost.sum(), after_an_event))
    return Trial(rows(y, arm, site=site), lost.ravel(), COHORT, {"impute": "reference"})


def copied_gaps(random, size):
    """Those of the other arm who miss a visit follow the reference arm's law throughout."""
    arm = np.arange(600 * size)[:, None] % 2
    y = courses(random, np.zeros((len(arm), 3)) - 1.5 * arm)
    as_reference, lost = courses(random, np.zeros(y.shape)), np.zeros(y.shape, bool)
    untreated = happens(random, np.full(len(y), 0.5))
    y[untreated] = as_reference[untreated]
    lost[:, 1] = untreated & (y[:, 2] | (arm[:, 0] == 0))
    return Trial(rows(y, arm), lost.ravel(), VISITS | {"by": "visit"}, {"impute": "reference"})


TRIALS = [
    *(cohort, stepped_wedge, open_cohort, crossover),
    *(gaps, missed_first_visit, gaps_in_a_cohort, scattered_gaps),
    *(small_sites, many_levels, sites_that_differ, subgroup_trends, informative_sizes, doses),
    *(copied, copied_and_shifted, copied_in_a_cohort, copied_among_sites, copied_gaps),
]

# Each trial's size, and how far its log risk ratios may then lie from those of its complete outcomes.
SIZES = dict.fromkeys(TRIALS, (15, 0.05)) | {
    small_sites: (3, 0.08),
    many_levels: (3, 0.08),
    sites_that_differ: (3, 0.08),
    subgroup_trends: (50, 0.08),
    informative_sizes: (30, 0.05),
    gaps: (30, 0.05),
    missed_first_visit: (30, 0.05),
    gaps_in_a_cohort: (30, 0.05),
}


QUICK = (cohort, crossover, gaps, small_sites, informative_sizes, doses, copied)


@pytest.mark.parametrize("make", [pytest.param(one, marks=() if one in QUICK else long) for one in TRIALS])
def test_a_large_trial_recovers_its_complete_outcomes(make):
    size, within = SIZES[make]
    trial = make(np.random.default_rng(1), size)
    found = trial.imputed(4).coefficient.to_numpy()
    assert len(found) and found == pytest.approx(trial.complete().coefficient.to_numpy(), abs=within)


@long
@pytest.mark.parametrize("make", [cohort, gaps, small_sites])
def test_bias_and_coverage(make):
    """In each of these the row in the middle, or the only one, has the missing outcomes."""
    complete, found = [], []
    for seed in range(80):
        trial = make(np.random.default_rng(seed), 1)
        whole, imputed = trial.complete(), trial.imputed(10, seed)
        complete.append(whole.coefficient.iloc[len(whole) // 2])
        found.append(imputed[["estimate", "conf_low", "conf_high"]].iloc[len(whole) // 2])
    truth, (estimate, low, high) = np.mean(complete), np.log(found).T
    # The guard against separation leaves a bias in a small trial, which must be too small to harm coverage.
    assert (
        abs(estimate.mean() - truth) < 0.35 * estimate.std()
        and ((low < truth) & (truth < high)).mean() >= 0.9
    )


@long
def test_gaps_have_the_variance_of_the_observed_data():
    """With the first of two visits missed completely at random, its risk has a closed form in each arm."""
    random, arm = np.random.default_rng(3), np.arange(2000)[:, None] % 2
    y = courses(random, np.zeros((2000, 2)), slope=4)
    lost = np.column_stack([happens(random, np.full(2000, 0.6)), np.zeros(2000, bool)])
    variance = 0
    for own in (arm[:, 0] == 0, arm[:, 0] == 1):
        cells = [own & (y[:, 1] == later) for later in (0, 1)]
        share = np.array([cell.sum() for cell in cells]) / own.sum()
        seen = np.array([(cell & ~lost[:, 0]).sum() for cell in cells])
        risks = np.array([y[cell & ~lost[:, 0], 0].mean() for cell in cells])
        between = share.prod() * np.ptp(risks) ** 2 / own.sum()
        variance += (share**2 @ (risks * (1 - risks) / seen) + between) / (share @ risks) ** 2
    row = Trial(rows(y, arm), lost.ravel(), VISITS | {"by": "visit"}).imputed(200).iloc[0]
    assert row.std_error == pytest.approx(variance**0.5, rel=0.07)


@pytest.mark.parametrize("make", [small_sites, gaps_in_a_cohort, stepped_wedge])
def test_no_name_or_order_moves_a_draw(make):
    random = np.random.default_rng(4)
    trial = make(random, 1)
    trial.frame["x"] = random.normal(size=len(trial.frame))
    trial = trial._replace(imputing={"auxiliary": ["x"]})
    order, names = random.permutation(len(trial.frame)), random.permutation(trial.frame.site.max() + 1)
    frame = trial.frame.assign(site=names[trial.frame.site], x=5 - 3 * trial.frame.x).iloc[order]
    other = trial._replace(frame=frame, lost=trial.lost[order])
    assert other.imputed(3).coefficient.tolist() == pytest.approx(trial.imputed(3).coefficient.tolist())


def test_a_missed_visit_has_the_arm_and_period_of_its_cluster():
    frame, lost, keys, _ = stepped_wedge(np.random.default_rng(5), 1)
    frame, keys = frame.assign(step=frame.visit), keys | {"time": "visit", "period": "step"}
    absent = effects(frame[~lost], keys | {"impute": "multiple", "imputations": 3})
    assert absent.n.tolist() == [len(frame)]
    assert absent.estimate.tolist() == pytest.approx(Trial(frame, lost, keys).imputed(3).estimate.tolist())


def test_periods_of_unknown_order_are_refused():
    trial, names = cohort(np.random.default_rng(6), 1), ["dry", "cold", "wet"]
    named = trial._replace(frame=trial.frame.assign(visit=np.array(names)[trial.frame.visit]))
    with pytest.raises(InputError, match="Set periods"):
        named.imputed(2)
    ordered = named._replace(imputing={"periods": names})
    assert ordered.imputed(2).estimate.tolist() == pytest.approx(trial.imputed(2).estimate.tolist())


@pytest.mark.parametrize(
    ("make", "words"),
    [(subgroup_trends, "where 'visit' is 3"), (crossover, "into or out of the reference arm")],
)
def test_there_must_be_a_reference_to_copy(make, words):
    row = make(np.random.default_rng(7), 1)._replace(imputing={"impute": "reference"}).imputed(2).iloc[0]
    assert row.status == "not_estimable" and words in row.message


def test_a_stratum_with_nothing_to_copy_is_named():
    trial = copied(np.random.default_rng(8), 1)
    trial.frame.loc[trial.frame.site.isin([1, 4, 7, 10, 13]), "stratum"] = 2
    assert "no known outcome in the same stratum" in trial.imputed(2).message.iloc[0]


def test_an_arm_that_is_not_seen_in_a_period_is_refused():
    trial = subgroup_trends(np.random.default_rng(9), 1)
    row = trial._replace(lost=(trial.frame.visit == 1) & (trial.frame.arm == 1)).imputed(2).iloc[0]
    assert row.status == "not_estimable" and "where 'visit' is 1" in row.message


def deaths(seen_after=0.0, people=600):
    random = np.random.default_rng(10)
    dead = np.maximum.accumulate(happens(random, np.full((people, 4), 0.15)), axis=1)
    gone = np.column_stack([np.zeros(people, bool), dead[:, :-1]])
    gone[happens(random, np.full(people, seen_after))] = False
    return rows(dead, np.arange(people)[:, None] % 2)[~gone.ravel()]


def warned(frame, impute):
    table = clean(from_frame(frame), Columns(**ARMS, **VISITS))
    return [message.kind for message in Sample(table, Analysis(impute=impute)).warnings()]


@pytest.mark.parametrize("impute", ["multiple", "reference"])
def test_nothing_is_drawn_after_death(impute):
    for frame in (deaths(), deaths().assign(y=lambda frame: 1 - frame.y)):
        row = first(frame, impute=impute, **ARMS, **VISITS)
        assert row.status == "not_estimable" and "repeat that outcome" in row.message
    assert warned(deaths(0.03, 3000), impute) == ["ending-drawn"]


def test_a_fill_that_revives_the_dead_is_warned_of():
    survival = deaths().assign(y=lambda frame: 1 - frame.y)
    assert warned(deaths(), "non-event") == warned(survival, "event") == ["ending-undone"]
    assert (
        warned(deaths(), "event") == warned(survival, "non-event") == warned(deaths(0.3), "non-event") == []
    )


def test_deaths_that_are_carried_forward_can_be_imputed():
    """This is what the refusal advises."""
    random, arm = np.random.default_rng(11), np.arange(4000)[:, None] % 2
    dead = np.maximum.accumulate(happens(random, 0.15 - 0.07 * arm + np.zeros(4)), axis=1)
    leaves = happens(random, 0.05 + 0.2 * arm + np.zeros(4)) & ~np.roll(dead, 1, axis=1)
    leaves[:, 0] = False
    trial = Trial(rows(dead, arm), np.maximum.accumulate(leaves, axis=1).ravel(), VISITS)
    assert trial.imputed(5).coefficient.iloc[0] == pytest.approx(
        trial.complete().coefficient.iloc[0], abs=0.08
    )
