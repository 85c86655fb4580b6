package inbound

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// FormType is the media type of a URL-encoded form.
const FormType = "application/x-www-form-urlencoded"

// Pairs are a query or a URL-encoded form.
type Pairs struct {
	// Kind is "query" or "form".
	Kind string
	// Text is not decoded.
	Text  string
	lossy bool
}

// Query returns that of the request's target.
func (r *Request) Query(t Target) (Pairs, error) {
	return Pairs{Kind: "query", Text: t.Query, lossy: r.LossyHead}, r.CheckQuery(t.Query)
}

// Form returns the body, which must be a URL-encoded form.
func (r *Request) Form() (Pairs, error) {
	mediaType, _, err := r.BodyType()
	if err != nil {
		return Pairs{}, err
	}
	if mediaType != FormType {
		return Pairs{}, Refuse("the body must be a URL-encoded form in UTF-8, and its content type must say so")
	}
	// A form does not show where it ends, so it could be cut short unnoticed.
	if _, lengths := r.Header("content-length"); lengths != 1 {
		return Pairs{}, Refuse("a body of this type needs a Content-Length")
	}
	data, err := r.WholeBody()
	if err != nil {
		return Pairs{}, err
	}
	if MayBeJSON(data) {
		return Pairs{}, ErrMayBeJSON
	}
	return Pairs{Kind: "form", Text: string(data), lossy: r.LossyBody}, nil
}

// ErrMayBeJSON refuses a body because many backends parse JSON whatever the type says.
var ErrMayBeJSON = Refuse("the body may be JSON, but its content type says otherwise")

// MayBeJSON reports whether data starts as an object or a list would.
func MayBeJSON(data []byte) bool {
	data = bytes.TrimLeft(data, " \t\r\n\ufeff")
	return len(data) > 0 && (data[0] == '{' || data[0] == '[')
}

// ErrMissing marks the refusal of a query or a form that merely lacks a key.
var ErrMissing = errors.New("is missing")

// Missing returns an ErrMissing.
func Missing(kind, key string) error {
	return fmt.Errorf("%w %w", Refuse("%s key %s", kind, key), ErrMissing)
}

// Each calls visit with every key, decoded, and its value, which is not. It stops at the first error.
func (p Pairs) Each(visit func(key, rawValue string) error) error {
	if strings.ContainsAny(p.Text, ";#") {
		return Refuse(`the %s holds a raw ";" or "#"`, p.Kind)
	}
	for pair := range strings.SplitSeq(p.Text, "&") {
		if pair == "" {
			continue
		}
		rawKey, rawValue, _ := strings.Cut(pair, "=")
		key, err := url.QueryUnescape(rawKey)
		if err != nil {
			return Refuse("a %s key holds a bad escape", p.Kind)
		}
		if err := visit(key, rawValue); err != nil {
			return err
		}
	}
	return nil
}

// Only returns the value of a key that must not occur twice, in any spelling that a backend would take for it.
func (p Pairs) Only(key string) (value string, present bool, err error) {
	var raw string
	count := 0
	err = p.Each(func(name, rawValue string) error {
		if name == key {
			raw, present = rawValue, true
		}
		if mistakable(name, key) {
			count++
		}
		return nil
	})
	if err == nil && count > 1 {
		err = Refuse("%s key %s is repeated", p.Kind, key)
	}
	if err != nil {
		return "", false, err
	}
	value, err = p.decode(key, raw)
	return value, present, err
}

// All returns the values of a key that may occur up to limit times, in one spelling.
func (p Pairs) All(key string, limit int) ([]string, error) {
	if err := p.CheckNoTwin(key); err != nil {
		return nil, err
	}
	var values []string
	err := p.Each(func(name, raw string) error {
		if name != key {
			return nil
		}
		if len(values) == limit {
			return Refuse("%s key %s occurs more than %d times", p.Kind, key, limit)
		}
		value, err := p.decode(key, raw)
		values = append(values, value)
		return err
	})
	return values, err
}

func (p Pairs) decode(key, raw string) (string, error) {
	value, err := url.QueryUnescape(raw)
	if err != nil {
		return "", Refuse("%s key %s holds a bad escape", p.Kind, key)
	}
	return value, CheckLoss(p.lossy, raw)
}

// CheckNoTwin refuses any other spelling of a key, and any key below it.
func (p Pairs) CheckNoTwin(key string) error {
	below := strings.TrimSuffix(key, "[]") + "["
	return p.Each(func(name, _ string) error {
		if name != key && (Alike(name, key) || mistakable(name, key) || strings.HasPrefix(name, below)) {
			return TwinOf(p.Kind, name, key)
		}
		return nil
	})
}

// CheckLacks refuses a query that has a key of the form. Backends merge the two, and differ on which wins.
func (t Target) CheckLacks(formKey string) error {
	return Pairs{Kind: "query", Text: t.Query}.Each(func(name, _ string) error {
		if mistakable(name, formKey) || mistakable(name, strings.TrimSuffix(formKey, "[]")) {
			return Refuse("form key %s is in the query too", formKey)
		}
		return nil
	})
}
