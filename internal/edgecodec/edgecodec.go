// Package edgecodec converts between the edges of package pip and those that stores keep.
// It stands apart so that pip's exported names need no internal type.
package edgecodec

import (
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/schema/condition"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pip"
)

// Pack returns an edge as stores keep it, or why it does not fit a model.
func Pack(model *schema.Model, e pip.Edge) (store.Edge, error) {
	terms, err := store.PackTerms(e.Expires, e.ExpiryUnknown, e.Condition, e.Params)
	if err != nil {
		return store.Edge{}, err
	}
	err = model.CheckConditional(e.From, e.Label, e.To, terms.Condition, terms.Params)
	return store.Edge{Relationship: store.Relationship(e.Relationship), Terms: terms}, err
}

// Unpack undoes Pack.
func Unpack(e store.Edge) (pip.Edge, error) {
	params, err := condition.DecodeParams(e.Params)
	return pip.Edge{Relationship: pip.Relationship(e.Relationship), Expires: e.Expires, Condition: e.Condition, Params: params}, err
}
