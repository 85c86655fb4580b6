package inbound

import "strings"

const (
	// DefaultMaxBody is as much of a body as a decision can read. The rest of a longer one is passed on unread.
	DefaultMaxBody = 1 << 20
	// HighestMaxBody is as far as a route can raise that. One such body takes half of the budget.
	HighestMaxBody = 64 << 20
)

// BodyLimit returns how much of the body a front end is to read for the decision.
func (r *Request) BodyLimit() int { return max(r.MaxBody, DefaultMaxBody) }

// IsJSON takes a body of no stated type for JSON, so that leaving the type out hides nothing.
func IsJSON(mediaType string) bool {
	return mediaType == "" || mediaType == "application/json" || strings.HasSuffix(mediaType, "+json")
}

// A BodyDoubt says which bodies a proxy may keep back without a word. One that is not whole may then be none at all.
type BodyDoubt uint8

// The doubts.
const (
	NoDoubt BodyDoubt = iota
	// ChunksInDoubt is for a proxy that passes on the Content-Length.
	ChunksInDoubt
	AllInDoubt
)

// MayHaveBody is false only if the front end is sure that there is none, or must take it so.
func (r *Request) MayHaveBody() bool {
	if r.declaresBody() {
		return true
	}
	data, whole := r.Body()
	return len(data) > 0 || !whole
}

// ShowsBody is true only if something proves that there is one.
func (r *Request) ShowsBody() bool {
	if r.declaresBody() {
		return true
	}
	data, whole := r.Body()
	return len(data) > 0 || !whole && r.BodyDoubt == NoDoubt
}

// HintsAtBody reports a Content-Type where that is the only sign of a body that there could be. Few services read a body without one.
func (r *Request) HintsAtBody() bool {
	_, types := r.Header("content-type")
	return types > 0 && r.BodyDoubt == AllInDoubt
}

func (r *Request) declaresBody() bool {
	length, count := r.Header("content-length")
	return count > 0 && length != "0"
}

// WholeBody refuses a body of which the front end has only a part.
func (r *Request) WholeBody() ([]byte, error) {
	data, whole := r.Body()
	if !whole {
		return nil, Refuse("the decision needs the whole body, which is too long or was not passed on")
	}
	// The same bytes can be one thing as they stand, and another when they are unpacked.
	if coding, count := r.Header("content-encoding"); len(data) > 0 && (count > 1 || coding != "" && !strings.EqualFold(coding, "identity")) {
		return nil, Refuse("the decision needs the body, and cannot read it under a Content-Encoding")
	}
	return data, nil
}

// AsRefusal blames an error on the request.
func AsRefusal(err error) error {
	if err == nil {
		return nil
	}
	return Refuse("%v", err)
}
