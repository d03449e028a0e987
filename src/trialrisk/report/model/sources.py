"""The literature that reports cite."""

from trialrisk.report.model.document import Block, Bullets, Heading

REFERENCES = {
    "agresti": ("Agresti 2013", "Agresti A. Categorical Data Analysis, 3rd edition. Wiley, 2013."),
    "angrist": (
        "Angrist, Imbens and Rubin 1996",
        "Angrist JD, Imbens GW, Rubin DB. Identification of causal effects using instrumental variables. "
        "Journal of the American Statistical Association 1996;91:444–455.",
    ),
    "angrist-pischke": (
        "Angrist and Pischke 2009",
        "Angrist JD, Pischke JS. Mostly Harmless Econometrics. Princeton University Press, 2009.",
    ),
    "bates": (
        "Bates et al. 2015",
        "Bates D, Mächler M, Bolker B, Walker S. Fitting linear mixed-effects models using lme4. Journal of "
        "Statistical Software 2015;67(1):1–48.",
    ),
    "farrington": (
        "Farrington and Manning 1990",
        "Farrington CP, Manning G. Test statistics and sample size formulae for comparative binomial trials "
        "with null hypothesis of non-zero risk difference or non-unity relative risk. Statistics in Medicine "
        "1990;9:1447–1454.",
    ),
    "kaplan": (
        "Kaplan and Meier 1958",
        "Kaplan EL, Meier P. Nonparametric estimation from incomplete observations. Journal of the American "
        "Statistical Association 1958;53:457–481.",
    ),
    "bell": (
        "Bell and McCaffrey 2002",
        "Bell RM, McCaffrey DF. Bias reduction in standard errors for linear regression with multi-stage "
        "samples. Survey Methodology 2002;28:169–181.",
    ),
    "cefalu": (
        "Cefalu and Tchetgen Tchetgen 2013",
        "Cefalu M, Tchetgen Tchetgen EJ. Efficient estimation of risk ratios from clustered binary data. "
        "Harvard University Biostatistics Working Paper 157, 2013.",
    ),
    "consort": (
        "Hopewell et al. 2025",
        "Hopewell S, Chan A-W, Collins GS, et al. CONSORT 2025 statement: updated guideline for reporting "
        "randomised trials. BMJ 2025;389:e081123.",
    ),
    "gail": (
        "Gail et al. 1996",
        "Gail MH, Mark SD, Carroll RJ, Green SB, Pee D. On design considerations and randomization-based "
        "inference for community intervention trials. Statistics in Medicine 1996;15:1069–1092.",
    ),
    "hayes": (
        "Hayes and Moulton 2017",
        "Hayes RJ, Moulton LH. Cluster Randomised Trials, 2nd edition. Chapman and Hall/CRC, 2017.",
    ),
    "greenland": (
        "Greenland 2004",
        "Greenland S. Model-based estimation of relative risks and other epidemiologic measures in studies "
        "of common outcomes and in case-control studies. American Journal of Epidemiology 2004;160:301–305.",
    ),
    "kauermann": (
        "Kauermann and Carroll 2001",
        "Kauermann G, Carroll RJ. A note on the efficiency of sandwich covariance matrix estimation. "
        "Journal of the American Statistical Association 2001;96:1387–1396.",
    ),
    "liang": (
        "Liang and Zeger 1986",
        "Liang K-Y, Zeger SL. Longitudinal data analysis using generalized linear models. Biometrika "
        "1986;73:13–22.",
    ),
    "lin": (
        "Lin et al. 2023",
        "Lin T, Zhao R, Tu S, Wu H, Zhang H, Tu XM. On modelling relative risks for longitudinal binomial "
        "responses: implications from two dueling paradigms. General Psychiatry 2023;36:e100977.",
    ),
    "mancl": (
        "Mancl and DeRouen 2001",
        "Mancl LA, DeRouen TA. A covariance estimator for GEE with improved small-sample properties. "
        "Biometrics 2001;57:126–134.",
    ),
    "miettinen": (
        "Miettinen and Nurminen 1985",
        "Miettinen O, Nurminen M. Comparative analysis of two rates. Statistics in Medicine 1985;4:213–226.",
    ),
    "robins": (
        "Greenland and Robins 1985",
        "Greenland S, Robins JM. Estimation of a common effect parameter from sparse follow-up data. "
        "Biometrics 1985;41:55–68.",
    ),
    "rubin": (
        "Barnard and Rubin 1999",
        "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple imputation. Biometrika "
        "1999;86:948–955.",
    ),
    "shoukri": (
        "Shoukri et al. 2017",
        "Shoukri M, Donner A, Al-Mohanna F. Estimation of attributable risk from clustered binary data: the"
        " case of cross-sectional and cohort studies. Open Journal of Statistics 2017;7:240–253.",
    ),
    "tchetgen": (
        "Tchetgen Tchetgen 2013",
        "Tchetgen Tchetgen EJ. Estimation of risk ratios in cohort studies with common outcomes: a simple "
        "and efficient two-stage approach. International Journal of Biostatistics 2013;9:251–264.",
    ),
    "wacholder": (
        "Wacholder 1986",
        "Wacholder S. Binomial regression in GLIM: estimating risk ratios and risk differences. American "
        "Journal of Epidemiology 1986;123:174–184.",
    ),
    "zou": (
        "Zou 2004",
        "Zou G. A modified Poisson regression approach to prospective studies with binary data. American "
        "Journal of Epidemiology 2004;159:702–706.",
    ),
}


def cite(*keys: str) -> str:
    """Write the authors and years of these references in brackets, after a space; or nothing, given none."""
    return f" ({'; '.join(REFERENCES[key][0] for key in keys)})" if keys else ""


def references(keys: list[str]) -> list[Block]:
    """Build the References section: its heading, and each cited work once, in alphabetical order."""
    return [Heading("References"), Bullets(sorted({REFERENCES[key][1] for key in keys}))]
