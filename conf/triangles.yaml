# Aggregates only: each row is one cell of one triangle.
name: liability
segments: [line]
methods:
  chain_ladder: {tail: 1.02}
triangles:
  path: triangles.csv
  paid_is: cumulative
  columns:
    origin: accident_year
    date: calendar_year
    paid: paid
    incurred: incurred
    premium: earned_premium
