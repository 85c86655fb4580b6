package pep

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/rppm/rppm/internal/pep/inbound"
)

// extras are what a Rego result in OPA-Envoy's form asks for beside its decision.
type extras struct {
	headers, responseHeaders []inbound.Header
	remove                   []string
	status                   int
	body                     *string
	// ignored are the keys that the result gives, and that have no effect.
	ignored []string
}

// headerNames returns those of the request's headers that x sets or removes.
func (x *extras) headerNames() []string {
	names := slices.Clone(x.remove)
	for _, h := range x.headers {
		names = append(names, h.Name)
	}
	return names
}

// warnOfIgnored logs, once for each key, that a result asked for what was not done.
func (e *Enforcer) warnOfIgnored(x *exchange) {
	keys := x.rego.ignored
	if x.request.Unalterable && len(x.rego.remove) > 0 {
		keys = append(keys, "request_headers_to_remove")
	}
	for _, key := range keys {
		if _, warned := e.warned.LoadOrStore(key, true); !warned {
			e.log.Warn("a key of the Rego result has no effect here; this is logged only once", "key", key, "decision_id", x.event.ID)
		}
	}
}

// mergeExtras joins the results of checks that all passed. Where two set one header, the earlier counts.
func mergeExtras(results []extras) (all extras) {
	join := func(earlier, later []inbound.Header) []inbound.Header {
		return append(earlier, slices.DeleteFunc(later, func(h inbound.Header) bool { return hasHeader(earlier, h.Name) })...)
	}
	for _, x := range results {
		all.headers, all.responseHeaders = join(all.headers, x.headers), join(all.responseHeaders, x.responseHeaders)
		all.remove, all.ignored = append(all.remove, x.remove...), append(all.ignored, x.ignored...)
	}
	return all
}

// parseExtras runs before the decision is recorded, so that a malformed result leaves no history.
func parseExtras(result any) (x extras, err error) {
	object, _ := result.(map[string]any)
	if x.headers, err = parseHeaders(object, "headers"); err != nil {
		return x, err
	}
	if x.responseHeaders, err = parseHeaders(object, "response_headers_to_add"); err != nil {
		return x, err
	}
	for _, item := range asList(object["request_headers_to_remove"]) {
		name, _ := item.(string)
		name = strings.ToLower(name)
		if !httpguts.ValidHeaderFieldName(name) {
			return x, malformed("request_headers_to_remove")
		}
		if !reserved(name) {
			x.remove = append(x.remove, name)
		}
	}
	for _, key := range [...]string{"query_parameters_to_remove", "query_parameters_to_set", "dynamic_metadata"} {
		if object[key] != nil {
			x.ignored = append(x.ignored, key)
		}
	}
	if value, given := object["http_status"]; given {
		number, _ := value.(json.Number)
		status, err := number.Int64()
		if err != nil {
			return x, malformed("http_status")
		}
		// To a forward-auth proxy, a denial with a 2xx status would be a permit.
		if status >= http.StatusMultipleChoices && http.StatusText(int(status)) != "" {
			x.status = int(status)
		}
	}
	if value, given := object["body"]; given {
		body, isText := value.(string)
		if !isText {
			return x, malformed("body")
		}
		x.body = new(strings.ToValidUTF8(body, "\ufffd"))
	}
	return x, nil
}

// parseHeaders takes an object, or a list of objects; each value is text, or a list of text.
func parseHeaders(result map[string]any, key string) (headers []inbound.Header, err error) {
	for _, item := range asList(result[key]) {
		object, isObject := item.(map[string]any)
		if !isObject {
			return nil, malformed(key)
		}
		for _, name := range slices.Sorted(maps.Keys(object)) {
			for _, item := range asList(object[name]) {
				value, isText := item.(string)
				if !isText || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
					return nil, malformed(key)
				}
				if name := strings.ToLower(name); !reserved(name) {
					headers = append(headers, inbound.Header{Name: name, Value: strings.ToValidUTF8(value, "\ufffd")})
				}
			}
		}
	}
	return headers, nil
}

func asList(value any) []any {
	if list, isList := value.([]any); isList || value == nil {
		return list
	}
	return []any{value}
}

// reserved headers carry the identity, or frame or route the message. Rego cannot touch them.
func reserved(name string) bool {
	return strings.HasPrefix(name, "x-rppm-") || name == "host" || name == "content-length" || name == "transfer-encoding"
}

func malformed(key string) error { return fmt.Errorf("the Rego result's %s is malformed", key) }
