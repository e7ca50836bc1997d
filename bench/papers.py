"""The tables of Lai & Ying (1994) and Kim & Lai (2000): the paper's figure, then ours ± its error.

`lai_ying_1994_table1.csv` is the sample printed in that paper's Table 1.
"""

from functools import partial

from bench import kim_lai, lai_ying
from bench.studies import run

TABLES = {
    "lai-ying-1": lai_ying.table_1,
    "lai-ying-2": lai_ying.table_2,
    "lai-ying-3": lai_ying.table_3,
    "lai-ying-3-speed": lai_ying.table_3_speed,
    "kim-lai-1": kim_lai.table_1,
    "kim-lai-1-likely": partial(kim_lai.table_1, likely=True),
    "kim-lai-2": kim_lai.table_2,
    "kim-lai-2-likely": partial(kim_lai.table_2, likely=True),
}


def _replicated(table, replicates=1000):
    """Kim and Lai's Table 1 takes a fifth of them."""
    table(replicates)


if __name__ == "__main__":
    run(__doc__, {name: partial(_replicated, table) for name, table in TABLES.items()})
