"""What a column's name suggests of its role. A name only says where to look, and the data decides."""

import re
from functools import lru_cache

# Matched against the words of a name: "school_id" and "SchoolID" are both "school id".
_NAMES = {
    "outcome": r"outcomes?|y|avalc?|respon\w*|events?|status|dea(d|ths?)|died|success\w*|result|cured?|ill|"
        r"infect\w*|relapsed?",
    "arm": r"trt\d*[pa]?|treat(ed|ments?)?|arms?|rx|intervention|alloc\w*|randomi[sz]\w*|rand|condition|"
        r"assign\w*",
    "perhaps_arm": r"group|grp|expos\w*|dose|diet|drug|regimen|vaccine",
    "not_allocated": r"off|prior|previous|prev|age|ethnic\w*|blood|risk|date|dt|actual|received|complet\w*|"
        r"redcap",
    "baseline": r"sex|gender|male|female|race|ethnic\w*|baseline|bl|age\w*|region|site\w*|cent(er|re)|"
        r"strat\w*|block|pair|"
    r"province|smok\w*|\w+fl|complete",
    "cluster": r"clusters?|village|school|clinic|hospital|practice|household|family|litter|ward|communit\w*|"
        r"city|zip|"
    r"district|facility|class(room)?",
    "person": r"id|\w*subj\w*|patient|participant|person|child|record|pid|ptid|patid",
    "time": r"a?visit\w*|time|week|month|day|wave|period|occasion|quarter|round|step|event name",
    "calendar": r"date|year|phase|season|term|epoch|survey|periode?|stage",
    "strata": r"strat\w*|blocks?|pairs?|match\w*",
    "people": r"n|total|trials|size|denom\w*|pups|patients|participants|subjects|people|persons|men|women|"
        r"children|cases|enrolled|at risk",
    "frequency": r"counts?|freq\w*|n|number",
    "reference": r"(.* )?(placebo|control|usual|standard|sham|soc|unexposed|untreated|manual)( .*)?|none|p|"
        r"no?|0|false",
    "non_event": r"no|not|none|never|absent|alive|negative|unchecked",
    # The rest serve `init` alone. A filler adds nothing to the word beside it, as in "treatment group code".
    "filler": r"ids?|code|no|nr|num|number|name|identifier|unique|study|trial|the|of|var|cat|f|n|factor",
    "allocation": r"arms?|alloc\w*|randomi[sz]\w*|rando?|assign\w*|bras|brazo|(study|trt|treat|rand)arm",
    "treatment": r"trt(\d*p|gr?p)?|treat(ed|ments?|gr(ou)?p)?|tx|rx|ttt|tmt|interv(ention)?|traitement|"
        r"tratam(i?ento)|behandlung",
    "group": r"groupe?|grp|gr|grupp?[eo]",
    "agent": r"expos\w*|dose|diet|drug|regimen|vaccine|condition|therapy|placebo|control|active",
    "arm_filler": r"planned|random|status|type|indicator|description|to|itt",
    "as_treated": r"actual|received|taken|took|adher\w*|compl[iy]\w*|trt\d*a|actarm\w*|time|days?|"
        r"duration|strat\w*|blocks?|site|seq\w*",
    "control": r"placebo|pbo|plac|controls?|ctrl|ctl|usual|standard|sham|soc|tau|unexposed|untreated|none|"
        r"obs|observation|wait(ing|list)?|comparison|comparator|conventional|routine|vehicle|no",
    "placebo": r"placebo|pbo|sham|controls?|usual|soc",
    "control_filler": r"\d+|group|arm|care|of|as|list|only|alone|treatment|therapy|intervention|dose|"
        r"matching|active|practice",
    "active": r"intervention|treat(ed|ment)|active|experimental",
    "endpoint": r"outcomes?|endpoints?|y|resp(onse|onder)?",
    "endpoint_filler": r"primary|main|binary|bin|final",
    "primary": r"(primary|main) (outcome|end ?point)",
    "event": r"\w*(death|dead)s?|died|mort(ality)?|surviv\w*|alive|events?|status|success\w*|fail\w*|"
        r"results?|cured?|ill|infect\w*|relapsed?|recur\w*|remission|respon\w*|progress\w*|heal(ed|ing)|"
        r"improv\w*|recover\w*|complications?|readmi\w*|abstinen\w*|quit|cases",
    "symptom": r"\w*pain|sepsis\w*|strokes?|bleed\w*|diarrh\w*|stunt\w*|nausea|vomit\w*|preterm|diagnos\w*",
    "before": r"pre|preop|prior|prev\w*|before|base(line)?|bl|history|hx|screening|lag\w*|ever",
    "after": r"post\w*|after|follow ?up|fu|final|end(line)?|el|pod|(day|week|wk|month|d|w|m) \d+|"
        r"\d+ (d|days?|w|wks?|weeks?|m|months?|h|hours?|min)",
    "trait": r"sexe?|gender|male|female|race\w*|ethnic\w*|hisp\w*|black|white|asian|age\w*|edu\w*|"
        r"marital|married|(im)?migrant|father|mother|siblings?|income|wealth|urban|rural|resid\w*|bmi|"
        r"height|weight|smok(er|ing)|consent\w*|eligib\w*|itt|(saf|itt|eff|fas|pprot|rand|enrl|anl\d+|abl)fl",
    "unit": r"(clust(er)?|vill(age)?|school|clinic|hosp(ital)?|practice|household|hh|family|litter|ward|"
        r"community|city|town|zip|district|facility|class(room)?|site|cent(er|re)|herd|psu)(id|no|num|code)?",
    "said_cluster": r"clust(er)?(id|no|num|code)?",
    "id": r"id",
    "unit_filler": r"health|care|primary|general|gp",
    "area": r"region|province|country|county|state|(sub)?district|zone|trial|study",
    "individual": r"id|\w*subj\w*|(patient|pat|pt|participant|person|child|infant|woman|student|record|"
        r"individual|study|p)(id|no|num)?",
    "occasion": r"a?visit(n|num)?|time(point)?|week|month|day|year|wave|a?period|occasion|quarter|round|step|"
        r"phase|survey|(redcap )?event name",
    "design_period": r"a?period|wave|round|step|phase|survey",
    "stratum": r"strat(um|a|ification)?\d*|blocks?|pairs?|matched",
    "record_kind": r"param(cd)?|\w\wtestcd|parameter|instrument|measure|endpoint",
    "first_visit": r"baseline|bl|screening|run in|pre|before|pre ?(treatment|test|intervention)",
}  # fmt: skip


@lru_cache(4096)
def is_like(text: str, role: str, whole: bool = False) -> bool:
    """Whether a name holds a word of this role, or with `whole` is nothing but such a word."""
    words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)).strip().casefold()
    return bool(re.fullmatch(_NAMES[role], words) if whole else re.search(rf"\b({_NAMES[role]})\b", words))
