schemaFile: schema.zed
relationships: |-
  // Two boards review the first trial. A robot, which has no members, sits on the others.
  lab/trial:one#board@lab/board:ethics
  lab/trial:one#board@lab/board:safety
  lab/trial:two#board@lab/board:ethics
  lab/trial:two#board@lab/robot:r2
  lab/trial:four#board@lab/board:ethics
  lab/trial:four#board@lab/robot:r2#operator
  lab/board:ethics#member@lab/user:ana
  lab/board:safety#member@lab/user:ana#...
  lab/board:ethics#member@lab/user:ben

  lab/trial:one#owner@lab/user:cho
  lab/trial:one#suspended@lab/user:cho
  lab/trial:one#observer@lab/user:*
  lab/trial:one#nurse@lab/user:dee[expiration:2201-01-01T00:00:00Z]
  lab/trial:one#nurse@lab/user:eve[expiration:2001-01-01T00:00:00Z]
  lab/trial:one#nurse@lab/user:fay[lab/small_dose:{"limits": {"dose": 5}}]
assertions:
  assertTrue:
    - lab/trial:one#approve@lab/user:ana
    - lab/trial:one#treat@lab/user:dee
    - 'lab/trial:one#treat@lab/user:fay with {"dose": 5}'
  assertCaveated:
    - lab/trial:one#treat@lab/user:fay
  assertFalse:
    - lab/trial:one#approve@lab/user:ben
    - lab/trial:two#approve@lab/user:ana
    - lab/trial:three#approve@lab/user:ana
    - lab/trial:four#approve@lab/user:ana
    - lab/trial:one#treat@lab/user:cho
    - lab/trial:one#treat@lab/user:eve
    - lab/trial:one#unblind@lab/user:ana
    - 'lab/trial:one#treat@lab/user:fay with {"dose": 6}'
validation:
  lab/trial:one#watch:
    - "[lab/user:* - {lab/user:cho}] is <lab/trial:one#observer>"
