package route

import (
	"strings"

	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// values supplies a route's variables, parsing only the parts of the request that they name.
type values struct {
	request *inbound.Request
	target  inbound.Target
	claims  map[string]any
	body    *strictjson.Document
}

func (vs *values) restrict(r *route) error {
	for _, w := range r.where {
		value, err := vs.get(w.variable)
		if err != nil {
			return err
		}
		if !w.allowed.MatchString(value) {
			return inbound.Refuse("{%s} is not in the form that this route requires", w.name)
		}
	}
	return nil
}

func (vs *values) objectAndAction(r *route) (object, action string, err error) {
	if object, err = vs.expand(r.object); err != nil {
		return "", "", err
	}
	if err := schema.CheckID(object[strings.IndexByte(object, ':')+1:]); err != nil {
		return "", "", inbound.Refuse("%v", err)
	}
	if action, err = vs.expand(r.action); err != nil {
		return "", "", err
	}
	if len(r.action.variables) > 0 && schema.CheckAction(action) != nil {
		return "", "", inbound.Refuse("the request does not spell an action")
	}
	return object, action, nil
}

func (vs *values) expand(t template) (string, error) {
	text := t.literals[0]
	for i, v := range t.variables {
		value, err := vs.get(v)
		if err != nil {
			return "", err
		}
		if value == "" {
			return "", inbound.Refuse("the request has no value for {%s}", v.name)
		}
		text += value + t.literals[i+1]
	}
	return text, nil
}

// get returns "" for a value that is missing.
func (vs *values) get(v variable) (string, error) {
	r := vs.request
	switch v.source {
	case fromSegment:
		return vs.target.Segments[v.segment], inbound.CheckLoss(r.LossyHead, vs.target.Raw[v.segment])
	case fromRest:
		return strings.Join(vs.target.Segments[v.segment:], "/"), inbound.CheckLoss(r.LossyHead, strings.Join(vs.target.Raw[v.segment:], "/"))
	case fromMethod:
		return r.Method, nil
	case fromQuery:
		raw, value, err := inbound.QueryValue(vs.target.Query, v.key)
		if err != nil {
			return "", err
		}
		return value, inbound.CheckLoss(r.LossyHead, raw)
	case fromHeader:
		value, _, err := r.Only(v.key)
		return value, err
	case fromClaim:
		return text(identity.Claim(vs.claims, v.key)), nil
	case fromBody:
		return vs.fromBody(v.key)
	default:
		return r.Context[v.key], nil
	}
}

func text(value any) string {
	if spelt, ok := identity.Text(value); ok {
		return spelt
	}
	return ""
}

func (vs *values) fromBody(path string) (string, error) {
	if vs.body == nil {
		// One text can be both JSON and a form, with different values in each.
		mediaType, _, err := vs.request.MediaType()
		if err != nil || !inbound.IsJSON(mediaType) {
			return "", inbound.Refuse("the body must be JSON in UTF-8, and its content type must say so")
		}
		data, err := vs.request.WholeBody()
		if err != nil {
			return "", err
		}
		if vs.body, err = strictjson.Parse(data); err != nil {
			return "", inbound.AsRefusal(err)
		}
	}
	value, err := vs.body.At(strings.Split(path, "."))
	if err != nil {
		return "", inbound.AsRefusal(err)
	}
	return text(value), inbound.CheckLoss(vs.request.LossyBody, text(value))
}
