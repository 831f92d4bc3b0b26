# The layouts of the paper's tables that do not come from a simulation study. The names below are
# the labels in data/alessa2023/printed.csv, where `measure` is called `stat`. A simulation
# table has its layout in the config of its study.
tables:
  - name: table3
    rows: [j]
    columns: [quantity]
    labels:
      j: j
      tau: $\tau_j$
      sigma: $\sigma_j$
      phi: $\phi_j$
      Theta: $\Theta_j$
      U: $U_j$
      g: $g_j$
  - name: table4
    rows: [row]
    columns: [column]
    labels:
      row: ""
      method=mle: $(.)_{ML}$
      method=bootstrap: $(.)_{Bootstrap}$
      loss=self: $(.)_{BSLF}$
      loss=linex;delta=-2: $(.)_{BLXLF}$ (z = -2)
      loss=linex;delta=2: $(.)_{BLXLF}$ (z = 2)
      loss=wlinex;delta=-2: $(.)_{WBLXLF}$ (z = -2)
      loss=wlinex;delta=2: $(.)_{WBLXLF}$ (z = 2)
      target=rho;stat=estimate: $\hat\rho$
      target=rho;stat=abs_error: $|\hat\rho - \rho|$
      target=sigma;stat=estimate: $\hat\sigma$
      target=sigma;stat=abs_error: $|\hat\sigma - \sigma|$
      target=R;stat=estimate: $\hat{R}(t)$
      target=R;stat=abs_error: $|\hat{R}(t) - R(t)|$
  - name: table5
    rows: [target]
    form: "[{}, {}]"
    blocks:
      - {heading: 90% P Interval, where: {level: 90}, measures: [lower], brackets: upper}
      - {heading: Length, where: {level: 90}, measures: [length]}
      - {heading: 95% P Interval, where: {level: 95}, measures: [lower], brackets: upper}
      - {heading: Length, where: {level: 95}, measures: [length]}
    labels: {target: "", R: R(t)}
  - name: text
    columns: [target]
    labels: {sigma: $\hat\sigma$, rho: $\hat\rho$}
