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
	e.request.Headers = make([]pep.Header, 0, len(http.GetHeaders())+len(http.GetHeaderMap().GetHeaders()))
	for name, value := range http.GetHeaders() {
		e.request.Headers = append(e.request.Headers, pep.Header{Name: strings.ToLower(name), Value: value})
	}
	for _, h := range http.GetHeaderMap().GetHeaders() {
		e.request.Headers = append(e.request.Headers, pep.Header{Name: strings.ToLower(h.GetKey()), Value: h.GetValue() + string(h.GetRawValue())})
	}
	// With raw headers, these two hold the very bytes that the client sent.
	if !e.request.LossyHead {
		if path, count := e.request.Header(":path"); count == 1 {
			e.request.Target = path
		}
		if host, count := e.request.Header(":authority"); count == 1 {
			e.request.Host = host
		}
	}
	return &e.request
}

// Body trusts Envoy's mark only as far as the declared length agrees: a body that
// ends exactly at Envoy's limit is marked whole, and one that was not buffered is not marked.
func (e *envelope) Body() (data []byte, whole bool) {
	if data = e.http.GetRawBody(); len(data) == 0 {
		data = []byte(e.http.GetBody())
	}
	partial, marked := e.request.Header("x-envoy-auth-partial-body")
	if length, declared := e.request.Header("content-length"); declared > 0 {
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
