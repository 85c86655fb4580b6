package pip

import (
	"time"

	"github.com/rppm/rppm/internal/schema/condition"
	"github.com/rppm/rppm/internal/store"
)

// An Edge is a relationship with its terms, which say when it is in force. With none, it always is.
type Edge struct {
	Relationship
	// Expires is the instant from which the relationship is as absent. Zero means never.
	Expires time.Time `json:"expires,omitzero"`
	// Condition names one of the model's, which must be true.
	Condition string `json:"condition,omitempty"`
	// Params are the condition's, and win over a request's.
	Params map[string]any `json:"params,omitempty"`
	// ExpiryUnknown marks, in a listing, a table's row whose expiry cannot be read. Such an edge cannot be written.
	ExpiryUnknown bool `json:"expiry_unknown,omitempty"`
}

// pack returns the edge as stores keep it.
func (e Edge) pack() (store.Edge, error) {
	terms, err := store.PackTerms(e.Expires, e.ExpiryUnknown, e.Condition, e.Params)
	return store.Edge{Relationship: store.Relationship(e.Relationship), Terms: terms}, err
}

func unpack(e store.Edge) (Edge, error) {
	params, err := condition.DecodeParams(e.Params)
	return Edge{Relationship: Relationship(e.Relationship), Expires: e.Expires, Condition: e.Condition, Params: params}, err
}
