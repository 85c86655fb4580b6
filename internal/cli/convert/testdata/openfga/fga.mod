schema: '1.2'
contents:
  - modules/people.fga
  - modules/kitchen.fga
