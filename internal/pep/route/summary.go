package route

import "strings"

// A Summary says what a route reads of a request, and which parts it closes.
type Summary struct {
	// Index is the route's place in the routes section.
	Index int
	// Reads names the variables, such as id, query.page and response.body.id. A key of a list's elements is body.metrics[].model_id.
	Reads []string
	// ReadsJSON and ReadsForm are about the request's body.
	ReadsJSON, ReadsForm bool
	// HasAccept is true even of an accept that closes nothing.
	HasAccept, ClosesQuery, ClosesBody bool
}

func (c compiler) summary() Summary {
	all := *c.scope.reads
	s := Summary{
		Index: c.index, ReadsJSON: all.anyFrom(fromBody), ReadsForm: all.anyFrom(fromForm),
		HasAccept: c.accept.stated, ClosesQuery: c.accept.query.closed, ClosesBody: c.accept.body.closed,
	}
	for _, r := range all {
		if r.source == fromItem && r.entry.hasList() {
			r.name = r.entry.list.name + "[]" + strings.TrimPrefix(r.name, itemWord)
		}
		s.Reads = append(s.Reads, r.name)
	}
	s.Reads = sortedSet(s.Reads)
	return s
}
