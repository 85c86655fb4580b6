package store

import "time"

// Terms limit when a relationship holds. The zero Terms hold always. Stores keep them and never judge them.
type Terms struct {
	// Expires is zero for never. It is in UTC and to the microsecond, so that == compares Terms.
	Expires   time.Time
	Condition string
	// Params is a JSON object with sorted keys, or empty.
	Params string
}

// A Relationship is an edge with its terms.
type Relationship struct {
	Edge
	Terms
}
