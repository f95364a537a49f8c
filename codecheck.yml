%YAML 1.1
---
version: https://codecheck.org.uk/spec/config/1.0/

# ./run_all.sh --paper-only writes every file below. No independent check has been made, so
# there is no codechecker or certificate.
manifest:
  - file: paper/tables/sim_study_1.csv
    comment: Table 1, from analysis/sim_study_1.py
  - file: paper/tables/sim_study_2.csv
    comment: Tables 2, 3, from analysis/sim_study_2.py
  - file: paper/tables/zika.csv
    comment: Table 4 and estimates, from analysis/zika.py
  - file: figures/zika_incidence.png
    comment: Figure 1, from analysis/zika.py
  - file: figures/zika_largest.png
    comment: Figure 2, from analysis/zika.py
  - file: figures/zika_fit_map.png
    comment: Figure 3, from analysis/zika.py
  - file: figures/moment_check.png
    comment: Figure 4, from analysis/moment_check.py
  - file: figures/sim_study_1_emulator_curves.png
    comment: Figure 5, from analysis/sim_study_1.py
  - file: figures/zika_traces.png
    comment: Figure 6, from analysis/zika.py
  - file: figures/zika_discrepancy.png
    comment: Figure 7, from analysis/zika.py
  - file: paper/README.md
    comment: The article, from analysis/report.py
  - file: paper/report.html
    comment: The same as one web page

# The paper that is replicated. Its authors had no part in this code.
paper:
  title: A Gaussian-process approximation to a spatial SIR process using moment closures and emulators
  authors:
    - name: Parker Trostle
    - name: Joseph Guinness
    - name: Brian J. Reich
  reference: https://doi.org/10.1093/biomtc/ujae068
