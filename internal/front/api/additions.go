package api

import (
	"encoding/json"

	"github.com/rppm/rppm/pip"
)

// EdgeOf returns an addition as clients send it.
func EdgeOf(a pip.Addition) (e Edge, err error) {
	spell := func(value any, given, cleared bool) (text json.RawMessage) {
		if cleared {
			return json.RawMessage("null")
		}
		if given && err == nil {
			text, err = json.Marshal(value)
		}
		return text
	}
	e = Edge{
		Relationship: a.Relationship, Expires: spell(a.Expires, !a.Expires.IsZero(), a.ClearExpires),
		Condition: spell(a.Condition, a.Condition != "", a.ClearCondition), Params: spell(a.Params, len(a.Params) > 0, a.ClearParams),
	}
	// No write accepts this word, so a listing that is loaded again cannot make the relationship permanent.
	if a.ExpiryUnknown {
		e.Expires = json.RawMessage(`"unknown"`)
	}
	return e, err
}

func readAdditions(edges []Edge) ([]pip.Addition, error) {
	additions := make([]pip.Addition, len(edges))
	for i, e := range edges {
		edge, err := e.read()
		if err != nil {
			return nil, badRequest("add[%d]: %v", i, err)
		}
		additions[i] = pip.Addition{Edge: edge, ClearExpires: isNull(e.Expires), ClearCondition: isNull(e.Condition), ClearParams: e.Params != nil && len(edge.Params) == 0}
	}
	return additions, nil
}
