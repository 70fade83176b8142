# Stacked loss runs: each row is one claim's totals at one evaluation date.
name: workers-compensation
grain: year
year_end: 6
claims:
  path: loss_runs/*.csv
  paid_is: cumulative
  columns:
    claim_id: Claim Number
    accident_date: Date of Loss
    date: Valued As Of
    paid: Total Paid
    incurred: Total Incurred
    status: Status
  open_when: [O, R]
  covariates: [Body Part, Class Code]
  categorical: [Class Code]
