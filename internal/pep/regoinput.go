package pep

import (
	"bytes"
	"io"
	"maps"
	"mime/multipart"
	"net/url"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/strictjson"
	"github.com/rppm/rppm/rego"
)

// These bound the work on a body, which Rego's timeout cannot interrupt.
const (
	maxParsedBytes = 4 << 20
	maxFormParts   = 1000
)

var errTooLongForRego = inbound.Refuse("the decision needs the body, which is longer than %d bytes", maxParsedBytes)

// envoyOnly lists the attributes that take Envoy's whole message to build.
var envoyOnly = [][]string{
	{"source"}, {"destination"}, {"contextExtensions"}, {"metadataContext"}, {"routeMetadataContext"}, {"tlsSession"}, {"request", "time"},
	{"request", "http", "id"}, {"request", "http", "scheme"}, {"request", "http", "size"}, {"request", "http", "protocol"},
	{"request", "http", "rawBody"}, {"request", "http", "headerMap"},
}

// pluginInput builds those of OPA-Envoy's input keys that the policy can read.
func pluginInput(check *rego.Check, r *inbound.Request, call protocol.Call, t inbound.Target) map[string]any {
	input := map[string]any{}
	put := func(key string, build func() (any, error)) {
		if !check.Reads(key) {
			return
		}
		if value, err := build(); err != nil {
			input[key] = err
		} else {
			input[key] = value
		}
	}
	put("attributes", func() (any, error) { return attributes(check, r) })
	put("parsed_path", func() (any, error) { return t.Segments, nil })
	put("parsed_query", func() (any, error) {
		if err := r.CheckQuery(t.Query); err != nil {
			return nil, err
		}
		return parseForm(t.Query)
	})
	put("parsed_body", func() (any, error) {
		wanted := func(path []string) bool { return check.Reads(append([]string{"parsed_body"}, path...)...) }
		message, err := call.ForRego(r)
		switch {
		case err != nil:
			return nil, err
		case message == nil:
			return parsedBody(r, wanted)
		case len(message) > maxParsedBytes:
			return nil, errTooLongForRego
		}
		return parseJSON(message, wanted)
	})
	put("truncated_body", func() (any, error) {
		_, whole := r.Body()
		return !whole, nil
	})
	put("version", func() (any, error) { return map[string]any{"ext_authz": "v3", "encoding": "protojson"}, nil })
	return input
}

func attributes(check *rego.Check, r *inbound.Request) (map[string]any, error) {
	all := map[string]any{}
	if slices.ContainsFunc(envoyOnly, func(path []string) bool { return check.Reads(append([]string{"attributes"}, path...)...) }) {
		envoys, err := r.Attributes()
		if err != nil {
			return nil, err
		}
		maps.Copy(all, envoys)
		if _, found := all["source"]; !found && r.Peer != "" {
			all["source"] = map[string]any{"principal": r.Peer}
		}
	}
	http := within(within(all, "request"), "http")
	http["method"], http["host"], http["path"] = r.Method, r.Host, r.Target
	if check.Reads("attributes", "request", "http", "headers") {
		http["headers"] = r.JoinedHeaders()
	}
	if check.Reads("attributes", "request", "http", "body") {
		if data, _ := r.Body(); len(data) > 0 {
			http["body"] = string(data)
		}
	}
	return all, nil
}

func within(object map[string]any, key string) map[string]any {
	inner, found := object[key].(map[string]any)
	if !found {
		inner = map[string]any{}
		object[key] = inner
	}
	return inner
}

// parsedBody is nil for no body, and for a type of content that it does not parse.
// Of JSON it builds only the keys that are wanted.
func parsedBody(r *inbound.Request, wanted func(path []string) bool) (any, error) {
	const form, multipartForm = inbound.FormType, "multipart/form-data"
	mediaType, parameters, err := r.BodyType()
	if err != nil {
		return nil, err
	}
	// Only these two show where they end. Anything else may be a stream, or cut short unnoticed.
	selfDelimiting := mediaType != "" && inbound.IsJSON(mediaType) || mediaType == multipartForm
	if _, lengths := r.Header("content-length"); lengths == 0 && !selfDelimiting {
		if inbound.Bodiless(r.Method) {
			if data, whole := r.Body(); whole && len(data) == 0 {
				return nil, nil
			}
		}
		return nil, inbound.Refuse("a body of this type needs a Content-Length")
	}
	if !inbound.IsJSON(mediaType) && mediaType != form && mediaType != multipartForm {
		if data, whole := r.Body(); inbound.MayBeJSON(data) || !whole && len(bytes.TrimLeft(data, " \t\r\n\ufeff")) == 0 {
			return nil, inbound.ErrMayBeJSON
		}
		return nil, nil
	}
	data, err := r.WholeBody()
	switch {
	case err != nil || len(data) == 0:
		return nil, err
	case len(data) > maxParsedBytes:
		return nil, errTooLongForRego
	case mediaType == multipartForm:
		return parseMultipart(data, parameters["boundary"])
	case mediaType == form:
		return parseForm(string(data))
	}
	return parseJSON(data, wanted)
}

func parseJSON(data []byte, wanted func(path []string) bool) (any, error) {
	value, err := strictjson.Some(data, wanted, new(strictjson.MaxValues))
	return value, inbound.AsRefusal(err)
}

func parseForm(text string) (any, error) {
	form, err := url.ParseQuery(text)
	if err != nil || strings.Contains(text, "#") {
		return nil, inbound.Refuse(`the query or form holds a bad escape, or a raw ";" or "#"`)
	}
	object, folded := make(map[string]any, len(form)), map[string]bool{}
	for key, values := range form {
		object[key] = values
		folded[strings.ToLower(key)] = true
		if len(folded) < len(object) {
			return nil, inbound.Refuse("the query or form spells a key in two letter cases")
		}
	}
	return object, nil
}

func parseMultipart(data []byte, boundary string) (any, error) {
	object, parts := map[string]any{}, multipart.NewReader(bytes.NewReader(data), boundary)
	budget := strictjson.MaxValues
	for range maxFormParts {
		part, err := parts.NextPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF means that the form was cut short
			return object, nil
		} else if err != nil {
			break
		}
		content, err := io.ReadAll(part)
		var value any = string(content)
		if err == nil && strings.Contains(part.Header.Get("Content-Type"), "application/json") {
			value, err = strictjson.Some(content, nil, &budget)
		}
		if err != nil {
			break
		}
		earlier, _ := object[part.FormName()].([]any)
		object[part.FormName()] = append(earlier, value)
	}
	return nil, inbound.Refuse("the multipart body is malformed, or has more than %d parts or %d JSON values", maxFormParts, strictjson.MaxValues)
}
