# A ledger: each row is one booking on one claim. Paths are relative to this file.
name: motor
valuation: 2024-12-31
grain: quarter
segments: [line]
methods:
  chain_ladder:
  incurred: {use: chain_ladder, basis: incurred}
  cart:
claims:
  path: transactions.parquet
  paid_is: incremental
  columns:
    claim_id: claim_number
    accident_date: loss_date
    report_date: notified
    date: booked
    paid: {damage: damage_paid, injury: injury_paid}
    case_reserve: {damage: damage_outstanding, injury: injury_outstanding}
    status: status
  open_when: [open, reopened]
  flags: [lawyer]
  covariates: [cause, region, driver_age]
