package extauthz

import (
	"encoding/json"
	"strconv"
	"strings"

	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/rppm/rppm/internal/pep"
)

const jwtNamespace = "envoy.filters.http.jwt_authn"

// envelope implements pep.Envelope.
type envelope struct {
	request    pep.Request
	attributes *auth.AttributeContext
	http       *auth.AttributeContext_HttpRequest
}

func newRequest(attributes *auth.AttributeContext) *pep.Request {
	http := attributes.GetRequest().GetHttp()
	e := &envelope{attributes: attributes, http: http}
	e.request = pep.Request{
		Method: http.GetMethod(), Host: http.GetHost(), Target: http.GetPath(), Envelope: e,
		Peer: attributes.GetSource().GetPrincipal(), Context: attributes.GetContextExtensions(),
		LossyHead: http.GetHeaderMap() == nil, LossyBody: len(http.GetRawBody()) == 0,
	}
	// With raw headers, these two hold the very bytes that the client sent.
	if !e.request.LossyHead {
		if path, count := e.Header(":path"); count == 1 {
			e.request.Target = path
		}
		if host, count := e.Header(":authority"); count == 1 {
			e.request.Host = host
		}
	}
	return &e.request
}

func (e *envelope) Header(name string) (value string, count int) {
	if value, found := e.http.GetHeaders()[name]; found {
		return value, 1
	}
	for _, header := range e.http.GetHeaderMap().GetHeaders() {
		if len(header.GetKey()) == len(name) && strings.EqualFold(header.GetKey(), name) {
			if count++; count == 1 {
				value = header.GetValue() + string(header.GetRawValue())
			}
		}
	}
	return value, count
}

func (e *envelope) Headers() map[string]string {
	if e.http.GetHeaderMap() == nil {
		return e.http.GetHeaders()
	}
	all := map[string]string{}
	for _, header := range e.http.GetHeaderMap().GetHeaders() {
		name, value := strings.ToLower(header.GetKey()), header.GetValue()+string(header.GetRawValue())
		if earlier, found := all[name]; found {
			value = earlier + "," + value
		}
		all[name] = value
	}
	return all
}

// Body trusts Envoy's mark only as far as the declared length agrees: a body that
// ends exactly at Envoy's limit is marked whole, and one that was not buffered is not marked.
func (e *envelope) Body() (data []byte, whole bool) {
	if data = e.http.GetRawBody(); len(data) == 0 {
		data = []byte(e.http.GetBody())
	}
	partial, marked := e.Header("x-envoy-auth-partial-body")
	if length, declared := e.Header("content-length"); declared > 0 {
		return data, partial != "true" && length == strconv.Itoa(len(data))
	}
	return data, partial != "true" && (marked > 0 || len(data) > 0 || pep.Bodiless(e.request.Method))
}

func (e *envelope) VerifiedClaims(key string) map[string]any {
	claims := e.attributes.GetMetadataContext().GetFilterMetadata()[jwtNamespace].GetFields()[key].GetStructValue()
	if claims == nil {
		return nil
	}
	return claims.AsMap()
}

// Attributes is nil if they cannot be converted, which leaves them undefined in Rego.
func (e *envelope) Attributes() (attributes map[string]any) {
	if text, err := protojson.Marshal(e.attributes); err != nil || json.Unmarshal(text, &attributes) != nil {
		return nil
	}
	return attributes
}
