package openfga

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// The JSON form is what OpenFGA's API takes and returns. An unknown key is an error, as it may restrict something.
type jsonModel struct {
	Wrapped *jsonModel `json:"authorization_model"`
	ID      string     `json:"id"`
	Version string     `json:"schema_version"`
	Types   []struct {
		Type      string              `json:"type"`
		Relations map[string]jsonRule `json:"relations"`
		Metadata  struct {
			jsonOrigin
			Relations map[string]struct {
				jsonOrigin
				Admits []jsonForm `json:"directly_related_user_types"`
			} `json:"relations"`
		} `json:"metadata"`
	} `json:"type_definitions"`
	Conditions map[string]struct {
		Name       string              `json:"name"`
		Expression string              `json:"expression"`
		Parameters map[string]jsonType `json:"parameters"`
		Metadata   jsonOrigin          `json:"metadata"`
	} `json:"conditions"`
}

type jsonOrigin struct {
	Module     any `json:"module"`
	SourceInfo any `json:"source_info"`
}

type jsonForm struct {
	Type      string    `json:"type"`
	Relation  string    `json:"relation"`
	Wildcard  *struct{} `json:"wildcard"`
	Condition string    `json:"condition"`
}

type jsonType struct {
	Name string     `json:"type_name"`
	Of   []jsonType `json:"generic_types"`
}

type jsonName struct {
	Object   string `json:"object"`
	Relation string `json:"relation"`
}

type jsonParts struct {
	Child []jsonRule `json:"child"`
}

type jsonRule struct {
	This     *struct{} `json:"this"`
	Computed *jsonName `json:"computedUserset"`
	Arrow    *struct {
		Over jsonName `json:"tupleset"`
		Name jsonName `json:"computedUserset"`
	} `json:"tupleToUserset"`
	Union        *jsonParts `json:"union"`
	Intersection *jsonParts `json:"intersection"`
	Difference   *struct {
		Base     jsonRule `json:"base"`
		Subtract jsonRule `json:"subtract"`
	} `json:"difference"`
}

func parseJSON(text peer.Text) (*peer.Model, error) {
	at := peer.Place{File: text.Start.File}
	var written jsonModel
	decoder := json.NewDecoder(bytes.NewReader([]byte(text.Content)))
	decoder.DisallowUnknownFields()
	_, err := strictjson.Whole([]byte(text.Content)) // for its limit on depth, and repeated keys
	if err = cmp.Or(err, decoder.Decode(&written)); err != nil {
		return nil, at.Problem("not an OpenFGA model in JSON: %v", err)
	}
	written = *cmp.Or(written.Wrapped, &written)
	if err := checkVersion(at, written.Version); err != nil {
		return nil, err
	}
	var b builder
	for _, def := range written.Types {
		t := &peer.Type{Name: def.Type, At: at}
		for _, name := range slices.Sorted(maps.Keys(def.Relations)) {
			r := &peer.Relation{Type: t.Name, Name: name, At: at}
			if r.Rule, err = def.Relations[name].convert(); err != nil {
				return nil, at.Problem("%s: %v", r, err)
			}
			direct := false
			r.Rule.Leaves(func(leaf *peer.Expr, _ bool) { direct = direct || leaf.Op == peer.Direct })
			for _, f := range def.Metadata.Relations[name].Admits {
				if !direct || f.Wildcard != nil && f.Relation != "" {
					return nil, at.Problem("%s cannot have the directly related type %.140q", r, f.Type)
				}
				r.Admits = append(r.Admits, peer.Form{Type: f.Type, Relation: f.Relation, Wildcard: f.Wildcard != nil, Condition: f.Condition})
			}
			t.Relations = append(t.Relations, r)
		}
		b.model.Types = append(b.model.Types, t)
	}
	for _, name := range slices.Sorted(maps.Keys(written.Conditions)) {
		def := written.Conditions[name]
		c := &peer.Condition{Name: name, CEL: def.Expression, At: at}
		for _, param := range slices.Sorted(maps.Keys(def.Parameters)) {
			c.Params = append(c.Params, peer.Param{Name: param, Type: def.Parameters[param].String()})
		}
		b.model.Conditions = append(b.model.Conditions, c)
	}
	model, err := b.finish()
	if err != nil {
		return nil, err
	}
	for _, t := range model.Types { // only now is it known that the text will be of a bounded size
		for _, r := range t.Relations {
			r.Source = "define " + r.Name + ": " + spell(r, r.Rule)
		}
	}
	return model, nil
}

func (t jsonType) String() string {
	name := strings.ToLower(strings.TrimPrefix(t.Name, "TYPE_NAME_"))
	for _, of := range t.Of {
		name += "<" + of.String() + ">"
	}
	return name
}

func (j jsonRule) convert() (*peer.Expr, error) {
	var (
		found []*peer.Expr
		parts []jsonRule
	)
	if j.This != nil {
		found = append(found, &peer.Expr{Op: peer.Direct})
	}
	if j.Computed != nil {
		found = append(found, &peer.Expr{Op: peer.Computed, Name: j.Computed.Relation})
	}
	if j.Arrow != nil {
		found = append(found, &peer.Expr{Op: peer.Arrow, Name: j.Arrow.Name.Relation, Over: j.Arrow.Over.Relation})
	}
	if j.Union != nil {
		found, parts = append(found, &peer.Expr{Op: peer.Union}), j.Union.Child
	}
	if j.Intersection != nil {
		found, parts = append(found, &peer.Expr{Op: peer.Intersection}), j.Intersection.Child
	}
	if j.Difference != nil {
		found, parts = append(found, &peer.Expr{Op: peer.Exclusion}), []jsonRule{j.Difference.Base, j.Difference.Subtract}
	}
	if len(found) != 1 || operators[found[0].Op] != "" && len(parts) == 0 {
		return nil, errors.New("a rule is exactly one of this, computedUserset, tupleToUserset, union, intersection and difference, and is not empty")
	}
	for _, part := range parts {
		converted, err := part.convert()
		if err != nil {
			return nil, err
		}
		found[0].Parts = append(found[0].Parts, converted)
	}
	return found[0], nil
}

var operators = map[peer.Op]string{peer.Union: " or ", peer.Intersection: " and ", peer.Exclusion: " but not "}

// spell writes a rule in OpenFGA's language, for the comment above its conversion.
func spell(r *peer.Relation, e *peer.Expr) string {
	var words []string
	switch e.Op {
	case peer.Direct:
		for _, f := range r.Admits {
			words = append(words, f.String())
		}
		return "[" + strings.Join(words, ", ") + "]"
	case peer.Computed:
		return e.Name
	case peer.Arrow:
		return e.Name + " from " + e.Over
	}
	for _, part := range e.Parts {
		word := spell(r, part)
		if len(part.Parts) > 0 {
			word = "(" + word + ")"
		}
		words = append(words, word)
	}
	return strings.Join(words, operators[e.Op])
}
