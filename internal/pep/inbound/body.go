package inbound

import (
	"mime"
	"strings"
)

// MediaType returns the Content-Type without its parameters, in lower case.
func (r *Request) MediaType() (name string, parameters map[string]string, err error) {
	header, count := r.Header("content-type")
	if header == "" && count < 2 {
		return "", nil, nil
	}
	name, parameters, err = mime.ParseMediaType(header)
	if charset := strings.ToLower(parameters["charset"]); err != nil || count > 1 || charset != "" && charset != "utf-8" && charset != "utf8" {
		return "", nil, Refuse("the content type is malformed, repeated, or not UTF-8")
	}
	return name, parameters, nil
}

// IsJSON takes a body of no stated type for JSON, so that leaving the type out hides nothing.
func IsJSON(mediaType string) bool {
	return mediaType == "" || mediaType == "application/json" || strings.HasSuffix(mediaType, "+json")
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
