package extproc

import (
	"cmp"
	"context"
	"encoding/json"
	"net/netip"
	"strings"

	core "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	proc "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/rppm/rppm/internal/pep/inbound"
)

const (
	jwtNamespace = "envoy.filters.http.jwt_authn"
	// contextPrefix starts the keys of grpc_initial_metadata that become {context.x}.
	contextPrefix = "x-rppm-context-"
)

func listHeaders(headers *core.HeaderMap) []inbound.Header {
	list := make([]inbound.Header, len(headers.GetHeaders()))
	for i, h := range headers.GetHeaders() {
		list[i] = inbound.Header{Name: strings.ToLower(h.GetKey()), Value: h.GetValue() + string(h.GetRawValue())}
	}
	return list
}

// attribute returns nil for one that the filter does not send.
func attribute(message *proc.ProcessingRequest, name string) *structpb.Value {
	for _, group := range message.GetAttributes() {
		if value := group.GetFields()[name]; value != nil {
			return value
		}
	}
	return nil
}

func (c *call) requestAttribute(name string) string { return attribute(c.first, name).GetStringValue() }

func (c *call) readRequest(ctx context.Context) {
	r := &c.request
	r.Envelope = c
	r.Claim = c.enforcer.Bodies.NewClaim()
	r.Headers = listHeaders(c.first.GetRequestHeaders().GetHeaders())
	r.Method, _ = r.Header(":method")
	r.Target, _ = r.Header(":path")
	r.Host, _ = r.Header(":authority")
	r.Reach, r.ReachLimit = reach(c.first.GetProtocolConfig())
	r.Peer = cmp.Or(c.requestAttribute("connection.uri_san_peer_certificate"),
		c.requestAttribute("connection.dns_san_peer_certificate"), c.requestAttribute("connection.subject_peer_certificate"))
	sent, _ := metadata.FromIncomingContext(ctx)
	for key, values := range sent {
		if name, found := strings.CutPrefix(key, contextPrefix); found && len(values) == 1 {
			if r.Context == nil {
				r.Context = map[string]string{}
			}
			r.Context[name] = values[0]
		} else if key == "traceparent" && len(values) > 0 {
			r.TraceParent = values[0]
		}
	}
	c.expectBody()
}

func (c *call) VerifiedClaims(key string) (map[string]any, error) {
	if claims := c.first.GetMetadataContext().GetFilterMetadata()[jwtNamespace].GetFields()[key].GetStructValue(); claims != nil {
		return claims.AsMap(), nil
	}
	return nil, nil
}

func (c *call) RemoteAddress() netip.Addr {
	return inbound.ParseAddress(c.requestAttribute("source.address"))
}

// Attributes gives those that Envoy sent the places that they have under ext_authz.
func (c *call) Attributes() (map[string]any, error) {
	type object = map[string]any
	peer := func(name string) object {
		address, err := netip.ParseAddrPort(c.requestAttribute(name + ".address"))
		if err != nil {
			return object{}
		}
		return object{"address": object{"socketAddress": object{"address": address.Addr().String(), "portValue": float64(address.Port())}}}
	}
	source, extensions := peer("source"), object{}
	if c.request.Peer != "" {
		source["principal"] = c.request.Peer
	}
	for name, value := range c.request.Context {
		extensions[name] = value
	}
	scheme, _ := c.request.Header(":scheme")
	var forwarded object
	text, err := protojson.Marshal(c.first.GetMetadataContext())
	if err == nil {
		err = json.Unmarshal(text, &forwarded)
	}
	return object{
		"source": source, "destination": peer("destination"), "contextExtensions": extensions,
		"metadataContext": forwarded, "request": object{"http": object{"scheme": scheme}},
	}, err
}
