package identity

import (
	"encoding/json"
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/rppm/rppm/internal/settings"
)

// Claim returns the claim with this name, whose dots may lead into nested objects.
// It is nil if there is none, or no single one.
func Claim(claims map[string]any, name string) any {
	var s claimSearch
	s.follow(claims, name)
	if s.ambiguous {
		return nil
	}
	return s.value
}

// find returns nil only for a claim that the token really lacks: a denial may rest on it.
func find(claims map[string]any, path settings.ClaimPath) (any, error) {
	if mark := omissionMark(claims, path); mark != "" {
		return nil, bad("the issuer left claim %q out of the token, as its %q shows", path, mark)
	}
	var s claimSearch
	if len(path) == 1 {
		s.follow(claims, path[0])
	} else {
		for _, key := range path[:len(path)-1] {
			claims = s.enter(claims[key])
		}
		s.value = claims[path[len(path)-1]]
	}
	switch {
	case s.ambiguous:
		return nil, bad("claim %q can be read in two ways; name it by a list of keys", path)
	case s.value == nil && s.obstructed:
		return nil, bad("claim %q cannot be read: a part of its path is not an object", path)
	}
	return s.value, nil
}

// A claimSearch tries every way to read a name, as each dot may be a step or a part of a key.
type claimSearch struct {
	value      any
	ambiguous  bool // two readings give different values
	obstructed bool // a step led to something that may hold the claim in a form that we cannot read
}

func (s *claimSearch) follow(object map[string]any, name string) {
	if value := object[name]; value != nil {
		s.ambiguous = s.ambiguous || s.value != nil && !reflect.DeepEqual(s.value, value)
		s.value = value
	}
	for i := range len(name) {
		if name[i] != '.' {
			continue
		}
		if inner := s.enter(object[name[:i]]); inner != nil {
			s.follow(inner, name[i+1:])
		}
	}
}

func (s *claimSearch) enter(value any) map[string]any {
	switch v := value.(type) {
	case map[string]any:
		return v
	case []any:
		s.obstructed = s.obstructed || len(v) > 0 // PHP writes an empty object as []
	case string:
		s.obstructed = s.obstructed || v != ""
	}
	return nil
}

// entraGroupsLink is how Entra marks too many groups in SAML, which brokers copy into their tokens.
const entraGroupsLink = "http://schemas.microsoft.com/claims/groups.link"

// omissionMark returns the claim by which the issuer says that path's values are to be had elsewhere, or "".
// Those are OpenID Connect's distributed and aggregated claims, and Entra's own marks for too many groups.
func omissionMark(claims map[string]any, path settings.ClaimPath) string {
	top := path[0]
	elsewhere, _ := claims["_claim_names"].(map[string]any)
	for name := range elsewhere {
		if name == top || len(path) == 1 && strings.HasPrefix(top, name+".") {
			return "_claim_names"
		}
	}
	if source, isText := claims[top].(string); isText {
		if sources, _ := claims["_claim_sources"].(map[string]any); sources[source] != nil {
			return "_claim_sources"
		}
	}
	if top == "groups" {
		for _, mark := range [...]string{"hasgroups", "groups:src1", entraGroupsLink} {
			if value := claims[mark]; value != nil && value != false && value != "false" {
				return mark
			}
		}
	}
	return ""
}

// separatorOf returns what parts the values in a string under path, unless an entry says otherwise.
func separatorOf(path settings.ClaimPath) string {
	key := path[len(path)-1]
	if len(path) == 1 {
		key = key[strings.LastIndexByte(key, '.')+1:]
	}
	if key == "scope" || key == "scp" {
		return " "
	}
	return ""
}

// valuesOf lists what a claim holds: itself, a list's items or an object's keys. It fails
// rather than pass over one, which could be the very group that a denial looks for.
func valuesOf(claim any, separator string) (values []string, ok bool) {
	items := []any{claim}
	switch claim := claim.(type) {
	case nil:
		return nil, true
	case []any:
		items = claim
	case map[string]any:
		for key, value := range claim {
			// {"admin": false} names a role in order to withhold it.
			if _, isText := Text(key); !isText || value == false {
				return nil, false
			}
		}
		return slices.Sorted(maps.Keys(claim)), true
	}
	for _, item := range items {
		text, isText := Text(item)
		if !isText {
			return nil, false
		}
		if _, isString := item.(string); !isString || separator == "" {
			values = append(values, text)
			continue
		}
		for part := range strings.SplitSeq(text, separator) {
			part = strings.Trim(part, " ")
			if part != "" {
				values = append(values, part)
			}
		}
	}
	return values, true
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
