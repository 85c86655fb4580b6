package extproc

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/netip"
	"strconv"
	"strings"

	core "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	filter "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_proc/v3"
	proc "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
)

const (
	jwtNamespace = "envoy.filters.http.jwt_authn"
	// contextPrefix starts the keys of grpc_initial_metadata that become {context.x}.
	contextPrefix = "x-rppm-context-"
	// maxBodyBytes is as much of a request's body as a decision can read, here as on the proxy. Envoy's own limit is not exact.
	maxBodyBytes = 1 << 20
	// undecidedPath stands in for the target of a request that Envoy might pass on before it is decided.
	undecidedPath = "/.rppm-undecided"
)

// requestBody is fetched only if the decision reads it, so that other uploads and streams never wait.
type requestBody struct {
	toCome bool // it can still be asked for
	// abandon ends the decision, so that it records nothing.
	abandon context.CancelFunc

	asked, diverted bool
	sight           inbound.Sight // what Envoy was told, on asking, to show of the answer
	data            []byte
	whole           bool
	err             error
}

func listHeaders(headers *core.HeaderMap) []inbound.Header {
	list := make([]inbound.Header, len(headers.GetHeaders()))
	for i, h := range headers.GetHeaders() {
		list[i] = inbound.Header{Name: strings.ToLower(h.GetKey()), Value: h.GetValue() + string(h.GetRawValue())}
	}
	return list
}

func attribute(message *proc.ProcessingRequest, name string) string {
	for _, group := range message.GetAttributes() {
		if value := group.GetFields()[name]; value != nil {
			return value.GetStringValue()
		}
	}
	return ""
}

func (c *call) readRequest(ctx context.Context) {
	head, config, r := c.first.GetRequestHeaders(), c.first.GetProtocolConfig(), &c.request
	r.Headers, r.Envelope = listHeaders(head.GetHeaders()), c
	r.Method, _ = r.Header(":method")
	r.Target, _ = r.Header(":path")
	r.Host, _ = r.Header(":authority")
	r.Reach, r.ReachLimit = reach(config)
	r.Peer = cmp.Or(attribute(c.first, "connection.uri_san_peer_certificate"),
		attribute(c.first, "connection.dns_san_peer_certificate"), attribute(c.first, "connection.subject_peer_certificate"))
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
	// What follows an upgrade's headers is no body, and comes only after the answer.
	_, upgrades := r.Header("upgrade")
	length, _ := r.Header("content-length")
	if c.body.whole = head.GetEndOfStream() || length == "0" || upgrades > 0 && length == "" && r.Method == http.MethodGet; !c.body.whole {
		mode := config.GetRequestBodyMode()
		c.body.toCome = upgrades == 0 && r.Method != http.MethodConnect && (mode == filter.ProcessingMode_BUFFERED_PARTIAL || mode == filter.ProcessingMode_BUFFERED)
	}
}

// Body replies to the request's headers, on which Envoy holds them back and sends the body.
func (c *call) Body() (data []byte, whole bool) {
	b := &c.body
	if b.toCome {
		b.toCome, b.asked, b.sight = false, true, c.request.Sight
		if b.err = c.fetchBody(); b.err != nil {
			b.abandon()
		}
	}
	return b.data, b.whole
}

func (c *call) fetchBody() error {
	b, mode := &c.body, answerMode(c.body.sight)
	mode.RequestBodyMode, mode.RequestTrailerMode = c.first.GetProtocolConfig().GetRequestBodyMode(), filter.ProcessingMode_SEND
	// If trailers follow the headers at once, there is no body to send, and an Envoy that ignores this
	// mode would pass the request on undecided. It then leads nowhere, and names nobody.
	length, declared := c.request.Header("content-length")
	var set []inbound.Header
	if b.diverted = declared == 0; b.diverted {
		set = []inbound.Header{{Name: ":path", Value: undecidedPath}}
	}
	if err := c.stream.Send(requestHeadersReply(mutation([]string{pep.SubjectHeader, pep.PrincipalsHeader, pep.DecisionIDHeader}, set, nil), mode)); err != nil {
		return err
	}
	message, err := c.stream.Recv()
	if err != nil {
		return err
	}
	body := message.GetRequestBody()
	if body == nil {
		return errors.New("no body came")
	}
	if b.data, b.whole = body.GetBody(), body.GetEndOfStream(); declared > 0 {
		b.whole = length == strconv.Itoa(len(b.data))
	}
	b.data, b.whole = b.data[:min(len(b.data), maxBodyBytes)], b.whole && len(b.data) <= maxBodyBytes
	return nil
}

func (c *call) VerifiedClaims(key string) (map[string]any, error) {
	if claims := c.first.GetMetadataContext().GetFilterMetadata()[jwtNamespace].GetFields()[key].GetStructValue(); claims != nil {
		return claims.AsMap(), nil
	}
	return nil, nil
}

func (c *call) RemoteAddress() netip.Addr {
	return inbound.ParseAddress(attribute(c.first, "source.address"))
}

// Attributes gives those that Envoy sent the places that they have under ext_authz.
func (c *call) Attributes() (map[string]any, error) {
	type object = map[string]any
	peer := func(name string) object {
		address, err := netip.ParseAddrPort(attribute(c.first, name+".address"))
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
