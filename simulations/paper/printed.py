"""Figures as printed in Tan et al. (2022): error over LOC's, for discrete and then continuous c = 0, 0.6, 1, 2."""

from simulations.paper.design import GROUPINGS, STRENGTHS

_TABLE_1 = {
    "n-100": ".57 .59 .61 .59 .54 .59 .63 .69",
    "main": ".12 .17 .17 .16 .11 .24 .31 .34",
    "n-1000": ".07 .12 .12 .13 .08 .17 .21 .26",
}
_APPENDIX = {
    "MA": ".09 .91 2.4 9.87 .08 .32 .65 1.78",
    "EWMA": ".57 .62 .61 .62 .56 .65 .70 .77",
    "EWMA-oracle": ".42 .50 .49 .50 .42 .49 .53 .59",
    "STACK": ".44 .45 .44 .45 .45 .45 .48 .54",
    "STACK-oracle": ".06 .04 .04 .04 .06 .06 .06 .07",
    "ET": ".12 .17 .16 .16 .13 .24 .29 .37",
    "EF": ".10 .13 .13 .13 .10 .19 .25 .30",
    "ET-oracle": "<.01 <.01 <.01 <.01 <.01 .08 .10 .07",
    "EF-oracle": "<.01 <.01 <.01 <.01 <.01 .06 .06 .05",
}
_CELLS = [(grouping, c) for grouping in GROUPINGS for c in STRENGTHS]

TABLE_1 = {study: dict(zip(_CELLS, row.split(), strict=True)) for study, row in _TABLE_1.items()}
APPENDIX = {method: dict(zip(_CELLS, row.split(), strict=True)) for method, row in _APPENDIX.items()}
EF_OVER_STACK = {1.0: ".73 to .82", 2.0: ".86 to .87", 3.0: ".99 to 1.04", 4.0: ".87 to 1.07"}
