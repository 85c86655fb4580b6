# A route checks the object that it names, and a service may act on more than that. Given {"id": 1}, Spring Data
# overwrites document 1, and its sender would become the owner. So a request may have only these keys.
package rppm

query_keys := {"_page", "_limit"}

body_keys := {
	"create": {"title", "text"},
	"edit": {"title", "text"},
	"submit": {"note"},
	"approve": {"note"},
	"pay": {"note"},
}

allow if {
	every key, _ in input.parsed_query { key in query_keys }
	body_fits
}

# A question to the API is not an HTTP request.
allow if not input.attributes

body_fits if {
	not input.truncated_body
	not input.attributes.request.http.body
} else if {
	is_object(input.parsed_body)
	every key, value in input.parsed_body {
		key in body_keys[input.action.name]

		# One huge document would make everyone's list too long to filter.
		is_string(value)
		count(value) <= 10000
	}
}
