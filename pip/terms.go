package pip

import (
	"errors"
	"time"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/schema/condition"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/instant"
)

// An Edge is a relationship with the terms on which it holds. With none, it holds always.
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

// Check returns the edge as stores keep it, or why it does not fit a model.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (e Edge) Check(model *schema.Model) (store.Edge, error) {
	r, err := e.Pack()
	if err == nil {
		err = model.CheckConditional(r.From, r.Label, r.To, r.Condition, r.Params)
	}
	return r, err
}

// Pack returns the edge as stores keep it.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (e Edge) Pack() (r store.Edge, err error) {
	if e.ExpiryUnknown {
		return r, errors.New("its expiry is unknown")
	}
	r.Relationship, r.Condition = store.Relationship(e.Relationship), e.Condition
	if !e.Expires.IsZero() {
		r.Expires = instant.Normal(e.Expires)
	}
	r.Params, err = condition.EncodeParams(e.Params)
	return r, err
}

// Unpack undoes Edge.Pack.
// Its signature holds an internal type, so it is outside the compatibility promise.
func Unpack(r store.Edge) (Edge, error) {
	params, err := condition.DecodeParams(r.Params)
	return Edge{Relationship: Relationship(r.Relationship), Expires: r.Expires, Condition: r.Condition, Params: params}, err
}
