"""The right roles in real trials' files, and how a drafted plan scores against them.

The roles are model-labelled, from each trial's documents and before any draft was read. A `|` separates
answers that are equally right, and a `+` joins the columns of one key. A role that is not given has no
column, so any guess at it is wrong.
"""

import re

import yaml

ROLES = ("outcome", "event", "exposure", "reference", "cluster", "participant", "time", "period", "strata",
         "trials", "frequency")  # fmt: skip
PLAIN = "plain"  # an outcome of 0 and 1, or of yes and no, which needs no `event`
UNLISTED = "unlisted"  # a role that no column or value fills, such as a threshold


def roles(outcome, event, exposure, reference, **design):
    return {"outcome": outcome, "event": event, "exposure": exposure, "reference": reference, **design}


_CIBIC = roles("AVAL", UNLISTED, "TRTP", "Placebo", cluster="USUBJID", time="AVISIT|AVISITN")
_SUBJECTS = roles(None, None, "TRT01P|ARM", "Placebo")
BUNDLED = {
    "actg175.csv": roles("progressed|rise_20|rise_96", PLAIN, "arm", "ZDV", strata="stratum"),
    "adcibc.json": _CIBIC,
    "adsl.json": _SUBJECTS,
    "awards.csv": roles("Bagrut_status", PLAIN, "treated", "0", cluster="school_id", strata="pair"),
    "cict.csv": roles("race_ethnicity", None, "condition", "manual", trials="cases", cluster="zip",
                      period="week", strata="svi"),
    "indomethacin.csv": roles("outcome", "1_yes", "rx", "0_placebo"),
    "litters.csv": roles("dead", None, "diet", "control", trials="pups", cluster="litter"),
    "reprove.csv": roles("cured", None, "arm", "meropenem", trials="patients", strata="region"),
    "respiratory.csv": roles("outcome", PLAIN, "treat", "P", cluster="center+id", time="visit"),
    "toenail.csv": roles("outcome", "moderate or severe", "treatment", "itraconazole", cluster="patientID",
                         time="visit"),
}  # fmt: skip
NOT_BUNDLED = {
    "colon.csv": roles("status", PLAIN, "rx", "Obs"),
    "adcibc.dsjc": _CIBIC,
    "adcibc.ndjson": _CIBIC,
    "adcibc.xpt": _CIBIC,
    "adsl.xpt": _SUBJECTS,
    "amenorrhea.csv": roles("amenorrhea", PLAIN, "Dose", "100mg", cluster="ID", time="Time"),
    "heart.csv": roles("Deaths", None, "AgeGroup", "1", trials="Patients"),
    "hhn.csv": roles("screened", None, "facilitated", "0", trials="patients", cluster="practice",
                     period="quarter"),
    "hiv.csv": roles("tested", None, "intervention", "0", trials="men", cluster="city", period="period",
                     strata="province"),
    "mkv.csv": roles("know", PLAIN, "arm", "0", cluster="community", strata="stratum"),
    "resp_gee.xlsx": roles("outcome", PLAIN, "trtp", "P", cluster="usubjid|center+id", time="avisitn"),
    "trial01.csv": roles("aval", PLAIN, "trtp", "0"),
    "washb.csv": roles("diarrhoea", None, "arm", "Control", trials="children", cluster="cluster",
                       strata="block"),
    "IST.rda": roles("ID14|OCCODE", PLAIN, "RXASP|RXHEP", "N"),
    "Infection.dat": roles("y", None, "treat", "0", trials="n", strata="center"),
    "auriculo.xlsx": roles("SONDES", PLAIN, "GR", "0"),
    "cereb.RData": roles("y", PLAIN, "Drug", "0", cluster="id", period="Period"),
    "dat.cannon2006.rda": roles(UNLISTED, None, UNLISTED, UNLISTED, trials=UNLISTED, strata="trial"),
    "gusto.rda": roles("day30", PLAIN, "tx|tpa", "SK"),
    "laryngoscope.rda": roles("attempt1_S_F", PLAIN, "Randomization", "0"),
    "licorice_gargle.rda": roles("pacu30min_throatPain", UNLISTED, "treat", "0"),
    "limpopo.csv": roles("el_stunted|el_haz", PLAIN, "treatment", "0", cluster="clusterid",
                         strata="subdistrict"),
    "morocco.dta": roles("Comp_del", PLAIN, "Type_HC", "2", cluster="Code_HC"),
    "ohp.dta": roles("dia_dx_post_lottery", PLAIN, "treatment", "Not selected", cluster="household_id",
                     strata="numhh_list"),
    "opt.rda": roles("GA.at.outcome|Preg.ended...37.wk", UNLISTED, "Group", "C", strata="Clinic"),
    "prospect.csv": roles("primary_outcome_tb_treatment_initiation", PLAIN, "group", "SOC"),
    "synbiotic.CSV": roles("SEPSISDEATH", PLAIN, "TX", "0"),
    "thornton_hiv.dta": roles("got", PLAIN, "any", "0", cluster="villnum"),
    "vitaminA.txt": roles("survived", PLAIN, "vitaminA_assigned", "0"),
    "zambia.csv": roles("haz06", UNLISTED, "treatment", "0", cluster="cluster"),
}  # fmt: skip
SHEETS = {"auriculo.xlsx": "database"}


def study_of(draft):
    """The keys of a draft's one study, with every value as text."""
    return next(iter(yaml.load(draft, yaml.BaseLoader)["studies"].values()))


def offer(draft, key):
    """What a draft says where it leaves a key open: that line, and the candidates under it."""
    found = re.search(rf"^    # {key}: .*CHOOSE.*(\n    #   .*)*", draft, re.MULTILINE)
    return found[0] if found else ""


def _is_listed(answers, text):
    names = (name.rpartition("+")[2] for name in answers)
    return any(re.search(rf"""(#   "?|'){re.escape(name)}(["']| |$)""", text, re.MULTILINE) for name in names)


def score(draft, truth):
    """For each role that has an answer or got a guess: right, listed, unlisted or wrong."""
    study, marks = study_of(draft), {}
    for key in ROLES:
        answers = (truth.get(key) or "").split("|")
        guess = study.get(key)
        if guess is not None:
            guess = "+".join(guess) if isinstance(guess, list) else guess
            is_plain = answers == [PLAIN] and guess.casefold() in ("1", "yes", "y")
            marks[key] = "right" if guess in answers or is_plain else "wrong"
        elif not truth.get(key):
            continue
        elif (
            key in ("event", "reference") and {"event": "outcome", "reference": "exposure"}[key] not in study
        ):
            continue  # it waits for its column, which is counted
        elif answers == [PLAIN]:
            marks[key] = "listed" if offer(draft, key) else "right"
        elif answers == [UNLISTED]:
            marks[key] = "listed" if offer(draft, key) and key == "event" else "unlisted"
        else:
            marks[key] = "listed" if _is_listed(answers, offer(draft, key)) else "unlisted"
    return marks
