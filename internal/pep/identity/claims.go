package identity

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/pip"
)

func (c *compiler) checkClaims(field string, spec settings.Claims) {
	c.checkType(field, spec.Type)
	for i, r := range spec.Relationships {
		field := fmt.Sprintf("%s.relationships[%d]", field, i)
		c.require(field, "claim", r.Claim)
		if c.checkType(field, r.Type); c.model.CheckType(spec.Type) == nil && c.model.CheckType(r.Type) == nil {
			c.problems.Add(field+".label", c.model.CheckEdge(spec.Type+":any", r.Label, r.Type+":any"))
		}
	}
}

func fromClaims(spec *settings.Claims, claims map[string]any) (Identity, error) {
	name := cmp.Or(spec.Claim, "sub")
	id, isText := Text(Claim(claims, name))
	if !isText {
		return Identity{}, bad("claim %q is missing, or is not text", name)
	}
	who, err := named(spec.Type, id)
	if err != nil {
		return Identity{}, err
	}
	who.Claims = claims
	for _, r := range spec.Relationships {
		claim := Claim(claims, r.Claim)
		values, isList := claim.([]any)
		if !isList && claim != nil {
			values = []any{claim}
		}
		for _, value := range values {
			// Passing over a value could drop the very group that a deny rule looks for.
			id, isText := Text(value)
			if !isText || schema.CheckID(id) != nil {
				return Identity{}, bad("claim %q holds a value that cannot be an id", r.Claim)
			}
			who.Relationships = append(who.Relationships, pip.Relationship{From: who.Subject, Label: r.Label, To: r.Type + ":" + id})
		}
	}
	return who, nil
}

// Claim returns the claim with exactly this name, or else follows its dots into nested objects.
func Claim(claims map[string]any, name string) any {
	if value, found := claims[name]; found {
		return value
	}
	for i := range len(name) {
		if inner, isObject := claims[name[:i]].(map[string]any); isObject && name[i] == '.' {
			return Claim(inner, name[i+1:])
		}
	}
	return nil
}

// Text spells a JSON string, number or boolean. It refuses what decoding may have rounded or replaced.
func Text(value any) (string, bool) {
	const maxExact = 1 << 53
	switch v := value.(type) {
	case string:
		return v, !strings.ContainsRune(v, '\ufffd')
	case json.Number:
		return v.String(), true
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64), math.Abs(v) < maxExact
	case bool:
		return strconv.FormatBool(v), true
	}
	return "", false
}
