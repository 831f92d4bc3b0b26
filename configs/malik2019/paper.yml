# The paper file of results/malik2019/. docs/papers.md explains its keys. The procedure as
# published, the evidence on the printed cells and the errata are in lifebayes/papers/malik2019/.
title: >-
  Transmuted Alpha Power Inverse Rayleigh Distribution: Properties and Application
citation: >-
  Malik and Ahmad (2019). Transmuted alpha power inverse Rayleigh distribution: properties and
  application. doi:10.3329/jsr.v11i2.38844
procedure: malik2019
abstract: |
  The fits to the guinea pigs in Table 3 reproduce, apart from misprints and one AICc. Three of the
  four fits to the glass fibres in Table 2 are not the global maxima of their likelihoods, although
  the proposed distribution is still the best of the four at the global maxima. Table 1 cannot be
  recomputed, because its random samples are unpublished. Many of its information criteria
  contradict its own log-likelihoods, by which the proposed distribution has the least AIC in
  {{ tapir_has_least_aic or "none" }} of the {{ table1_samples }} samples.

  {{ cell_counts }} {{ ocr_caveat }}

sections:
  - name: conclusions
    title: What this means for the paper's conclusions
    text:
      - >-
        Table 1 is offered as support for the TAPIR. By its own log-likelihoods, the TAPIR has the
        least AIC in {{ tapir_has_least_aic }} of the {{ table1_samples }} blocks, and the inverse
        Rayleigh has it in {{ rd_has_least_aic }}.
      - >-
        On the glass fibres, {{ glass_fibres.best_model }} is the best of the four models at their
        true maxima (AIC {{ glass_fibres.best_aic | decimals(2) }}). The ordinary Rayleigh has an
        AIC of {{ glass_fibres.rayleigh_aic | decimals(2) }}, so it fits
        {{ 'better' if glass_fibres.rayleigh_aic < glass_fibres.best_aic else 'worse' }}.
      - >-
        On the guinea pigs, {{ guinea_pigs.best_model }} is the best of the four models at their
        true maxima (AIC {{ guinea_pigs.best_aic | decimals(2) }}). The ordinary Rayleigh has an AIC
        of {{ guinea_pigs.rayleigh_aic | decimals(2) }}, so it fits
        {{ 'better' if guinea_pigs.rayleigh_aic < guinea_pigs.best_aic else 'worse' }}.

  - name: reading
    title: How we read the paper
    text:
      - >-
        The paper's "RD" is the inverse Rayleigh, and "TRD" is its transmuted form. Table 2 fits the
        glass fibres and Table 3 the guinea pigs, the reverse of what the text says. We inferred
        both facts from the printed likelihoods.

  - name: findings
    from_procedure: [findings]

  - name: tables
    text: Each table is recomputed in the paper's own layout.

  - name: table1
    published: 1
    caption: Fits to one simulated sample of each size
    reason: >-
      The samples are unpublished and the cells contradict one another: the first printed
      log-likelihood gives an AIC of
      {{ computed(table=1, n=25, model="tapird", stat="aic") | decimals(2) }}, not
      {{ printed_value(table=1, n=25, model="tapird", stat="aic") | decimals(2) }}.
    computed: computed from other printed cells
    note: >-
      The three criteria follow from the row's printed log-likelihood. Each lambda follows from the
      RD's printed lambda and the row's printed shape, so the RD has no value of its own. At n = 75
      the RD's lambda contradicts the other rows, and we show the value that they imply for it
      instead.
    layout:
      rows: [n, model]
      columns: [measure]
      empty: "-"
      labels:
        n: Sample size
        model: Distribution
        alpha: [Estimates, $\alpha$]
        lambda: [Estimates, $\lambda$]
        beta: [Estimates, $\beta$]
        negloglik: -log l

  - name: table2
    published: 2
    caption: Fits to the glass fibres
    reason: >-
      Only the inverse Rayleigh's row (RD) is a global maximum: the negative log-likelihood of the
      proposed distribution (TAPIRD) is
      {{ computed(table=2, model="tapird", stat="negloglik") | decimals(2) }} at its maximum,
      against the printed {{ printed(table=2, model="tapird", stat="negloglik") }}.
    method: >-
      We held alpha at its printed digits times a power of ten, took the TRD's local maximum at beta
      = -1, and formed every AICc with n = 72. The paper prints that beta as 1.00, without its sign,
      and so does this grid. The TRD's global maximum has beta = +1, so this one cell also agrees
      with the correct value, by coincidence.
    layout: &layout2
      rows: [model]
      columns: [measure]
      empty: "-"
      labels:
        model: Distribution
        alpha: [Estimates, $\alpha$]
        lambda: [Estimates, $\lambda$]
        beta: [Estimates, $\beta$]
        negloglik: -log l

  - name: table3
    published: 3
    caption: Fits to the guinea pigs
    reason: >-
      All four fits are the maxima, but five estimates are misprinted and the inverse Rayleigh's
      AICc counts two parameters instead of one.
    method: >-
      We exchanged the TRD's two estimates and counted two parameters in the RD's AICc. Unlike the
      grid of Table 2, this one does not copy misprints: the TAPIRD's beta has the minus sign that
      the printed value lacks, and the APIRD's two estimates are corrected.
    layout: *layout2

  - name: figure1
    title: Figures
    text: The TAPIR distribution has this CDF and this density.
    caption: Figure 1. At the stated parameters of the simulation, and at three sets of our choice
    describe: tapir
    parameters: &shapes
      - {alpha: 3, lambda: 3, beta: 0.3}
      - {alpha: 0.2, lambda: 3, beta: 0.9}
      - {alpha: 20, lambda: 1, beta: -0.8}
      - {alpha: 0.5, lambda: 1, beta: -0.3}
    plots: [[pdf, cdf]]
    files: {pdf_cdf: figure1}

  - name: figure2
    title: ""
    caption: Figure 2. At the stated parameters of the simulation, and at three sets of our choice
    describe: tapir
    parameters: *shapes
    plots: [hazard]
    files: {hazard: figure2}

  - name: fitted
    title: ""
    from_procedure: [figure3]

  - name: verdicts
    from_procedure: [verdicts]

  - name: commands
    title: Commands for each part of the paper
    commands:
      - place: Sections 1-3.3, eqs 1-11, Figures 1-2
        what: Density, CDF, reliability, hazard and mean residual life
        command: lifebayes describe tapir alpha=3 lambda=3 beta=0.3 --plot tapir.png
      - place: Sections 3.4-7, eqs 12-22
        what: >-
          As tables: mixture (eq. 14), and properties for the rest. In Python, the methods
          mean_waiting_time, moment, incomplete_moment, mgf, cf, renyi_entropy and order_statistic
        command: lifebayes reproduce malik2019
      - place: Section 8, eq. 23
        what: The MLE
        command: lifebayes fit data/malik2019/guinea_pigs.csv --dist tapir --resamples 0
      - place: Section 9, Table 1
        what: The paper's samples are unpublished, so this is the MLE over many
        command: lifebayes simulate configs/malik2019/table1.yaml
      - place: Section 10, Table 2, Figure 3
        what: Four models, on the glass fibres
        command: >-
          lifebayes fit data/malik2019/glass_fibres.csv --dist tapir --dist apir --dist
          inverse_rayleigh --dist transmuted_inverse_rayleigh --resamples 0 --plot glass_fibres.png
      - place: Section 10, Table 3, Figure 3
        what: Four models, on the guinea pigs
        command: >-
          lifebayes fit data/malik2019/guinea_pigs.csv --dist tapir --dist apir --dist
          inverse_rayleigh --dist transmuted_inverse_rayleigh --resamples 0 --plot guinea_pigs.png

  - name: errata
    from_procedure: [errata]

supplement:
  - name: table1_checks
    title: Checks of Table 1
    from_procedure: [table1_consistency, table1_own_samples]

  - name: formulas
    title: Values of the paper's formulas
    from_procedure: [properties, mixture]

  - name: shapes
    title: ""
    caption: At the stated parameters of the simulation, and at three sets of our choice
    describe: tapir
    parameters: *shapes
    plots: [[pdf, cdf, survival, hazard]]
    files: {pdf_cdf_survival_hazard: curves}

  - name: mle
    title: The MLE over many samples
    caption: The MLE of the TAPIR
    simulate: table1.yaml
    plots: [mse]
    files: {table1: table1_many_samples, mse: mse}

  - name: glass_fibres
    title: The glass fibres
    caption: The glass fibres
    fit: data/malik2019/glass_fibres.csv
    dist: [tapir, apir, inverse_rayleigh, transmuted_inverse_rayleigh]
    resamples: 0
    plots: [overview]
    files: {overview: fits_glass_fibres, comparison: comparison_glass_fibres}

  - name: guinea_pigs
    title: The guinea pigs
    caption: The guinea pigs
    fit: data/malik2019/guinea_pigs.csv
    dist: [tapir, apir, inverse_rayleigh, transmuted_inverse_rayleigh]
    resamples: 0
    plots: [overview]
    files: {overview: fits_guinea_pigs, comparison: comparison_guinea_pigs}
