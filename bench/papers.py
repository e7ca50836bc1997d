"""The tables of Lai & Ying (1994) and Kim & Lai (2000): the paper's figure, then ours ± its error.

`lai_ying_1994_table1.csv` is the sample printed in that paper's Table 1.
"""

import argparse
from functools import partial

import jax

from bench import kim_lai, lai_ying
from bench.machine import print_device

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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--replicates", type=int, default=1000, help="a fifth for kim-lai-1")
    args = parser.parse_args()
    print_device()
    for name in args.tables:
        print(f"{name}\n")
        with jax.enable_x64(True):
            TABLES[name](args.replicates)
        print()


if __name__ == "__main__":
    main()
