package rppm

# What a request says of an entity comes before what is on file.
properties(entity) := object.union(object.get(data.known, entity.id, {}), entity.properties)

allow if input.action.name == "read"

allow if {
	input.action.name == "write"
	properties(input.resource).status == "active"
}

allow if {
	input.action.name == "write"
	properties(input.subject).role == "admin"
}

allow if {
	input.action.name == "delete"
	input.action.properties.soft == true
}
