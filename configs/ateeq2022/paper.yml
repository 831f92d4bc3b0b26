# The paper file of results/ateeq2022/. docs/papers.md explains its keys. The procedure as
# published, the evidence on the printed cells and the errata are in lifebayes/papers/ateeq2022/.
title: >-
  Modeling and Bayesian Analysis of Time between the Breakdown of Electric Feeders
citation: >-
  Ateeq, Altaf and Aslam (2022). Modeling and Bayesian analysis of time between the breakdown of
  electric feeders.
procedure: ateeq2022
abstract: |
  None of the paper's tables of estimates for the inverse Rayleigh-exponential distribution (IRE) is
  reproduced by the methods that it states, and the few single cells that agree with those methods
  do so by coincidence. A likelihood that lacks an exponential, samples from (theta, lambda) = (0.6,
  1) instead of (1.5, 4.5), and a Lindley formula with two variances exchanged agree with
  {{ simulated_cells_agreeing }} of the {{ simulated_cells }} MLE and Lindley cells of Tables 1 and
  2, although {{ simulated_cells_uncheckable }} of those have too few digits or too much Monte Carlo
  error to count as reproduced. The feeder data are unpublished, so we inferred them from Tables 3
  and 4, and similar errors then give the Tierney-Kadane cells of Table 4 and some of its Lindley
  cells. On the inferred data the correct likelihood has no maximum, and the proposed distribution
  fits no better than the simpler inverse Rayleigh.

  {{ cell_counts }} {{ ocr_caveat }}

sections:
  - name: conclusions
    title: What this means for the paper's conclusions
    text:
      - >-
        The paper prefers Lindley's approximation to Tierney and Kadane's. Under the stated design,
        Lindley's posterior variance of theta is invalid in {{ lindley_invalid | min | percent }} to
        {{ lindley_invalid | max | percent }} of the samples. Tierney and Kadane's approximation is
        invalid in at most {{ tierney_kadane_invalid | max | percent }} of the samples behind any
        cell.
      - >-
        The paper finds the Bayes estimates better than the MLE. For theta the exact posterior mean
        has the smaller MSE at {{ bayes_has_smaller_mse }} of the {{ sample_sizes | length }} sample
        sizes. The prior's mean of 0.18 conflicts with the true 1.5: at n = {{ sample_sizes[0] }}
        the posterior mean averages {{ mean_of_posterior_means | decimals(2) }}.
      - >-
        The printed estimates do not describe the feeders, whatever the exact data. The printed MLE
        puts {{ printed_mle.below_least_time | percent }} of the distribution below the smallest
        observation, and has a median of {{ printed_mle.median | decimals(2) }} days against
        {{ feeders.median | decimals(0) }}. For any sample with the quartiles of Table 3, its lambda
        forces the MLE of theta to be at least {{ printed_mle.least_theta | decimals(1) }}, and
        {{ printed(table=4, method="mle", target="theta", stat="estimate") }} is printed.
      - >-
        The paper concludes that the IRE fits the feeders better than its competitors. The inferred
        data do not support that. The IRE's correct likelihood has no maximum on them: it rises
        towards {{ supremum | decimals(2) }} as lambda tends to 0, where the IRE becomes the inverse
        Rayleigh. So the IRE's second parameter adds nothing to that competitor. The values of AICc
        are {% for model, value in aicc.items() %}{{ value | decimals(2) }} for
        {{ model }}{{ '.' if loop.last else ', ' }}{% endfor %} Twenty observations cannot separate
        the leading models.
      - >-
        The paper prefers Lindley's estimates for the feeders. Correctly computed, they do not exist
        on the inferred data, because there is no MLE to expand about. The exact posterior means
        under the stated prior are theta = {{ posterior.theta | decimals(2) }} and lambda =
        {{ posterior.lambda | decimals(3) }}. They give a mean time of
        {{ posterior.mean | decimals(1) }} days against the sample's
        {{ feeders.mean | decimals(1) }}, so the prior dominates the data.
    from_procedure: [published_and_correct_inferred]

  - name: reading
    title: How we read the paper
    text:
      - >-
        In the correct simulation we take the "risk" of the MLE to be its MSE. That simulation
        agrees with {{ agreeing_with_stated_study }} of the {{ cells_of_stated_study }} cells of
        Tables 1 and 2. The agreeing cells are scattered, so we regard them as coincidences.

  - name: findings
    from_procedure: [findings]

  - name: tables
    text: Each table is recomputed in the paper's own layout.

  - name: table1
    published: 1
    caption: Estimates of $\theta$, with their risks
    reason: &reason1 >-
      The MLE and Lindley columns come from a likelihood that lacks an exponential, at other
      parameters than those stated, and the cause of the Tierney-Kadane columns is only suspected.
    method: &method1 >-
      We drew 1,000 samples of each size at theta = 0.6 and lambda = 1, maximised the likelihood
      without the exponential in its last term, and applied Lindley's formula with the two variances
      exchanged. The MLE's risk in this grid is the inverse observed information.
    layout: table1.yaml

  - name: table2
    published: 2
    caption: Estimates of $\lambda$, with their risks
    reason: *reason1
    method: *method1
    layout: table2.yaml

  - name: table3
    published: 3
    caption: Summary of the feeder data (our values are from the inferred data)
    reason: >-
      The data are unpublished and we inferred them from these cells, so their agreement is not
      evidence.
    layout:
      columns: [measure]
      labels:
        measure=n: Sample size
        min: Minimum
        q1: 1st quartile
        median: Median
        q3: 3rd quartile
        max: Maximum

  - name: table4
    published: 4
    caption: >-
      Estimates from the feeder data, with their risks (our values are from the inferred data)
    reason: >-
      On the inferred data the Tierney-Kadane cells follow from a likelihood that lacks an
      exponential. That likelihood also gives {{ feeder_cells_agreeing }} of the {{ feeder_cells }}
      Lindley and MLE cells that were not used to infer those data, which is too few to establish it
      as their cause.
    method: >-
      We applied the faulty likelihood and the paper's altered Tierney-Kadane formula to the
      inferred data, with a = 1.5 and b = 3.
    layout:
      rows: [target]
      measures: [estimate]
      brackets: risk
      form: "{}\n{}"
      note: Below each estimate is its risk.
      blocks:
        - {heading: MLEs, where: {method: mle}}
        - {heading: Bayes estimators, where: {method: [lindley, tk]}, columns: [method, loss]}
      labels: {target: Parameters, lindley: Lindley approximation, tk: T-K approximation}

  - name: table5
    published: 5
    caption: Mean and standard deviation of the times between breakdowns
    reason: >-
      The moments contradict Table 4: its printed MLE implies a mean of
      {{ computed(table=5, method="mle", stat="mean") | decimals(2) }} days, against the printed
      {{ printed(table=5, method="mle", stat="mean") }}.
    computed: computed at the printed estimates of Table 4
    note: >-
      The column Data is that of the inferred sample. The other columns are the moments of the IRE
      at the estimates that Table 4 prints, and not at the correct estimates, which the further
      tables give.
    layout:
      rows: [measure]
      blocks:
        - {heading: Data, where: {method: data}}
        - {heading: IRE distribution, where: {method: [mle, lindley, tk]}, columns: [method, loss]}
      labels:
        measure: ""
        mean: Mean time
        sd: s.d.
        mle: MLEs
        lindley: Lindley approximation
        tk: T-K approximation

  - name: figure1
    title: Figures
    text: The IRE distribution has this CDF and this density.
    caption: Figure 1. At the stated parameters of the simulation, and at three sets of our choice
    describe: ire
    parameters: &shapes
      - {theta: 1.5, lambda: 4.5}
      - {theta: 0.2, lambda: 2}
      - {theta: 1, lambda: 2}
      - {theta: 6, lambda: 3}
    plots: [[pdf, cdf]]
    files: {pdf_cdf: figure1}

  - name: figure2
    title: ""
    caption: Figure 2. At the stated parameters of the simulation, and at three sets of our choice
    describe: ire
    parameters: *shapes
    plots: [[survival, hazard, cumulative_hazard]]
    files: {survival_hazard_cumulative_hazard: figure2}

  - name: fitted
    title: ""
    from_procedure: [figure3, figure4]

  - name: verdicts
    from_procedure: [verdicts]

  - name: commands
    title: Commands for each part of the paper
    commands:
      - place: Section 2, eqs 1-4, Figures 1-2
        what: Density, CDF, reliability, hazard and cumulative hazard
        command: lifebayes describe ire theta=1.5 lambda=4.5 --plot ire.png
      - place: Section 3, eqs 5-9
        what: The MLE and its intervals
        command: lifebayes fit data/ateeq2022/simulated_n50.csv --dist ire --interval wald_plain
      - place: Section 4, eqs 10-13
        what: The exact posterior
        command: >-
          lifebayes fit data/ateeq2022/simulated_n50.csv --dist ire --prior 'theta=exponential(5.5)'
          --prior 'lambda=inverse_rayleigh(2.08)' --method exact
      - place: Section 4.1, eqs 14-21
        what: >-
          Lindley's approximation under five losses, beside the exact values. It is invalid for this
          sample
        command: >-
          lifebayes fit data/ateeq2022/simulated_n50.csv --dist ire --prior 'theta=exponential(5.5)'
          --prior 'lambda=inverse_rayleigh(2.08)' --method lindley --method exact --loss self --loss
          wlf --loss qlf --loss plf --loss miilf
      - place: Section 4.2, eqs 22-23
        what: Tierney and Kadane's approximation
        command: >-
          lifebayes fit data/ateeq2022/simulated_n50.csv --dist ire --prior 'theta=exponential(5.5)'
          --prior 'lambda=inverse_rayleigh(2.08)' --method tk
      - place: Section 5, Table 1
        what: Estimates of theta
        command: lifebayes simulate configs/ateeq2022/table1.yaml
      - place: Section 5, Table 2
        what: Estimates of lambda
        command: lifebayes simulate configs/ateeq2022/table2.yaml
      - place: Section 6, Tables 3-5, Figure 3
        what: The exact posterior on the feeder data that we inferred from Tables 3 and 4
        command: >-
          lifebayes fit data/ateeq2022/feeders_inferred.csv --dist ire --prior
          'theta=exponential(5.5)' --prior 'lambda=inverse_rayleigh(2.08)' --method exact --target
          mean --plot feeders.png
      - place: Section 6, Figure 4
        what: The IRE and its competitors on the inferred data
        command: >-
          lifebayes fit data/ateeq2022/feeders_inferred.csv --dist ire --dist exponential --dist
          rayleigh --dist inverse_rayleigh --dist eir --dist apeir --resamples 0 --plot
          competitors.png

  - name: errata
    from_procedure: [errata]

supplement:
  - name: correct_inferred
    title: Tables 3 to 5 by the stated methods
    from_procedure: [table3_inferred, table4_inferred, table5_inferred]

  - name: correct_standin
    title: ""
    from_procedure: [table3_standin, table4_standin, table5_standin]

  - name: shapes
    title: The IRE distribution
    caption: At the stated parameters of the simulation, and at three sets of our choice
    describe: ire
    parameters: *shapes
    plots: [overview]
    files: {overview: curves}

  - name: theta
    title: The simulation study, with the exact posterior
    caption: The IRE under squared error loss
    simulate: table1.yaml
    plots: [mse]
    plot_where: {loss: self}
    files: {table1: table1_with_exact, mse: mse}

  - name: lambda
    title: ""
    caption: The estimators of lambda
    simulate: table2.yaml
    files: {table2: table2_with_exact}

  - name: inferred
    title: The inferred feeder data
    caption: The inferred feeder data, which the authors did not supply
    fit: data/ateeq2022/feeders_inferred.csv
    dist: [ire, exponential, rayleigh, inverse_rayleigh, eir, apeir]
    resamples: 0
    plots: [overview]
    files: {overview: fits_inferred, comparison: comparison_inferred}

  - name: standin
    title: The stand-in for the feeder data
    caption: A constructed stand-in, not the authors' data
    fit: data/ateeq2022/feeders_standin.csv
    dist: [ire, exponential, rayleigh, inverse_rayleigh, eir, apeir]
    resamples: 0
    plots: [overview]
    files: {overview: fits_standin, comparison: comparison_standin}
