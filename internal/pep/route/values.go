package route

import (
	"strings"

	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// values supplies a route's variables, parsing only the parts of the request that they name.
type values struct {
	request *inbound.Request
	target  inbound.Target
	who     identity.Identity
	form    string
	object  string // once it is known
}

func (vs *values) restrict(r *route) error {
	for _, w := range r.where {
		if w.isLate() {
			continue
		}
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
		return v.part.value(vs.target.Segments[v.segment]), inbound.CheckLoss(r.LossyHead, vs.target.Raw[v.segment])
	case fromRest:
		return strings.Join(vs.target.Segments[v.segment:], "/"), inbound.CheckLoss(r.LossyHead, strings.Join(vs.target.Raw[v.segment:], "/"))
	case fromMethod:
		return r.Method, nil
	case fromQuery:
		if err := r.CheckQuery(vs.target.Query); err != nil {
			return "", err
		}
		raw, value, err := inbound.QueryValue(vs.target.Query, v.key)
		if err != nil {
			return "", err
		}
		return value, inbound.CheckLoss(r.LossyHead, raw)
	case fromHeader:
		value, _, err := r.Only(v.key)
		return value, err
	case fromClaim:
		if vs.who.Anonymous {
			return "", identity.ErrNoCredential
		}
		return text(identity.Claim(vs.who.Claims, v.key)), nil
	case fromBody:
		return vs.fromBody(v.key)
	case fromForm:
		return vs.fromForm(v.key)
	case fromGroup:
		whole, err := vs.get(v.group.variable)
		return v.group.part(whole, v.segment), err
	case fromSubject:
		return vs.who.Subject, nil
	case fromObject:
		return vs.object, nil
	case fromClientAddress:
		return r.ClientAddress(), nil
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
	// One text can be both JSON and a form, with different values in each.
	mediaType, _, err := vs.request.BodyType()
	if err != nil || !inbound.IsJSON(mediaType) {
		return "", inbound.Refuse("the body must be JSON in UTF-8, and its content type must say so")
	}
	data, err := vs.request.WholeBody()
	if err != nil {
		return "", err
	}
	value, err := strictjson.At(data, strings.Split(path, "."))
	if err != nil {
		return "", inbound.AsRefusal(err)
	}
	return text(value), inbound.CheckLoss(vs.request.LossyBody, text(value))
}

func (vs *values) fromForm(key string) (value string, err error) {
	if vs.form == "" {
		if vs.form, err = vs.request.Form(); err != nil {
			return "", err
		}
	}
	raw, value, err := inbound.FormValue(vs.form, vs.target.Query, key)
	if err != nil {
		return "", err
	}
	return value, inbound.CheckLoss(vs.request.LossyBody, raw)
}
