name: Kitchens
model_file: fga.mod
tuple_file: staff.csv
tuples:
  - {user: "restaurant:luna", relation: restaurant, object: "recipe:tart"}
  - {user: "restaurant:luna", relation: restaurant, object: "recipe:soup"}
  - {user: "user:*", relation: reader, object: "recipe:soup"}
  - {user: "user:ana", relation: editor, object: "recipe:tart"}
  - {user: "user:ben", relation: editor, object: "recipe:tart"}
tests:
  - name: Cooks read, and chefs edit
    check:
      - users: ["user:ana", "user:ben"]
        objects: ["recipe:tart", "recipe:soup"]
        assertions: {reader: true}
      - user: user:cho
        object: recipe:tart
        context: {now: "2030-05-01T09:00:00Z"}
        assertions: {reader: true, editor: false}
      - user: user:cho
        object: recipe:tart
        context: {now: "2030-05-01T16:00:00Z"}
        assertions: {reader: false}
    list_users:
      - object: recipe:tart
        user_filter: [{type: user}]
        assertions:
          editor: {users: ["user:ana"]}
  - name: A ban beats the cookbook
    tuples:
      - {user: "crew:pastry#member", relation: barred, object: "restaurant:luna"}
      - user: user:dee
        relation: cook
        object: restaurant:luna
        condition: {name: on_shift, context: {start: "2030-05-01T08:00:00Z"}}
    list_objects:
      - {user: "user:ben", type: recipe, assertions: {reader: []}}
      - {user: "user:eve", type: recipe, assertions: {reader: ["recipe:soup"]}}
      - user: user:dee
        type: recipe
        context: {now: "2030-05-01T09:00:00Z", length: 2h}
        assertions: {reader: ["recipe:soup", "recipe:tart"]}
