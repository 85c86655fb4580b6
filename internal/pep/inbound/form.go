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

// QueryValue returns the raw and the decoded value of a key that must occur once.
func QueryValue(query, key string) (raw, value string, err error) {
	return onlyValue("query", query, key)
}

// Form returns the body, which must be a URL-encoded form, not decoded.
func (r *Request) Form() (string, error) {
	mediaType, _, err := r.BodyType()
	if err != nil {
		return "", err
	}
	if mediaType != FormType {
		return "", Refuse("the body must be a URL-encoded form in UTF-8, and its content type must say so")
	}
	// A form does not show where it ends, so it could be cut short unnoticed.
	if _, lengths := r.Header("content-length"); lengths != 1 {
		return "", Refuse("a body of this type needs a Content-Length")
	}
	data, err := r.WholeBody()
	if err == nil && MayBeJSON(data) {
		err = ErrMayBeJSON
	}
	return string(data), err
}

// ErrMayBeJSON refuses a body because many backends parse JSON whatever the type says.
var ErrMayBeJSON = Refuse("the body may be JSON, but its content type says otherwise")

// MayBeJSON reports whether data starts as an object or a list would.
func MayBeJSON(data []byte) bool {
	data = bytes.TrimLeft(data, " \t\r\n\ufeff")
	return len(data) > 0 && (data[0] == '{' || data[0] == '[')
}

// FormValue is QueryValue for a form. Backends merge a form with the query, and differ on which wins.
func FormValue(form, query, key string) (raw, value string, err error) {
	if _, _, alike, err := findKey("query", query, key); err != nil {
		return "", "", err
	} else if alike > 0 {
		return "", "", Refuse("form key %s is in the query too", key)
	}
	return onlyValue("form", form, key)
}

// ErrMissing marks the refusal of a query or a form that merely lacks a key.
var ErrMissing = errors.New("is missing")

func onlyValue(kind, pairs, key string) (raw, value string, err error) {
	raw, found, alike, err := findKey(kind, pairs, key)
	switch {
	case err != nil:
		return "", "", err
	case alike > 1:
		return "", "", Refuse("%s key %s is repeated", kind, key)
	case !found:
		return "", "", fmt.Errorf("%w %w", Refuse("%s key %s", kind, key), ErrMissing)
	}
	if value, err = url.QueryUnescape(raw); err != nil {
		return "", "", Refuse("%s key %s holds a bad escape", kind, key)
	}
	return raw, value, nil
}

// findKey also counts the keys that some backend would take for this one.
func findKey(kind, pairs, key string) (raw string, found bool, alike int, err error) {
	if strings.ContainsAny(pairs, ";#") {
		return "", false, 0, Refuse(`the %s holds a raw ";" or "#"`, kind)
	}
	for pair := range strings.SplitSeq(pairs, "&") {
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, err := url.QueryUnescape(rawName)
		if err != nil {
			return "", false, 0, Refuse("a %s key holds a bad escape", kind)
		}
		if mistakable(name, key) {
			alike++
		}
		if name == key {
			raw, found = rawValue, true
		}
	}
	return raw, found, alike, nil
}

// mistakable knows that some frameworks ignore case, that some read id[] or [id] as id,
// and that PHP drops leading spaces, stops at a NUL, and reads a.b as a_b.
func mistakable(name, key string) bool {
	name = strings.TrimLeft(name, " ")
	base := strings.TrimLeft(name, "[")
	if end := strings.IndexAny(base, "[]\x00"); end >= 0 {
		base = base[:end]
	}
	key = asPHP(key)
	return strings.EqualFold(asPHP(name), key) || strings.EqualFold(asPHP(base), key)
}

func asPHP(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '.' || r == ' ' || r == '[' {
			return '_'
		}
		return r
	}, strings.TrimLeft(name, " "))
}
