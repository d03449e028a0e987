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
}  # fmt: skip


@lru_cache(4096)
def is_like(text: str, role: str, whole: bool = False) -> bool:
    """Whether a name holds a word of this role, or with `whole` is nothing but such a word."""
    words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)).strip().casefold()
    return bool(re.fullmatch(_NAMES[role], words) if whole else re.search(rf"\b({_NAMES[role]})\b", words))
