package extproc

import (
	"slices"

	core "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	filter "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_proc/v3"
	proc "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	kind "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
)

// skipAll is shared, and never changes.
var skipAll = &filter.ProcessingMode{ResponseHeaderMode: filter.ProcessingMode_SKIP}

var bodyModes = map[inbound.Need]filter.ProcessingMode_BodySendMode{
	inbound.NeedShortBody: filter.ProcessingMode_BUFFERED_PARTIAL,
	inbound.NeedWholeBody: filter.ProcessingMode_BUFFERED,
}

// answerMode asks for the answer's headers, and for as much more as is needed.
// Trailers are asked for with any body, or Envoy would pass unseen an answer that has them and no body.
func answerMode(need inbound.Need) *filter.ProcessingMode {
	mode := &filter.ProcessingMode{ResponseHeaderMode: filter.ProcessingMode_SEND, ResponseBodyMode: bodyModes[need]}
	if need != inbound.NeedHeaders {
		mode.ResponseTrailerMode = filter.ProcessingMode_SEND
	}
	return mode
}

func requestHeadersReply(change *proc.CommonResponse, mode *filter.ProcessingMode) *proc.ProcessingResponse {
	reply := &proc.ProcessingResponse_RequestHeaders{RequestHeaders: &proc.HeadersResponse{Response: change}}
	return &proc.ProcessingResponse{Response: reply, ModeOverride: mode}
}

func requestBodyReply(change *proc.CommonResponse) *proc.ProcessingResponse {
	return &proc.ProcessingResponse{Response: &proc.ProcessingResponse_RequestBody{RequestBody: &proc.BodyResponse{Response: change}}}
}

func responseHeadersReply(change *proc.CommonResponse, need inbound.Need) *proc.ProcessingResponse {
	reply := &proc.ProcessingResponse_ResponseHeaders{ResponseHeaders: &proc.HeadersResponse{Response: change}}
	return &proc.ProcessingResponse{Response: reply, ModeOverride: answerMode(need)}
}

func responseBodyReply(change *proc.CommonResponse) *proc.ProcessingResponse {
	return &proc.ProcessingResponse{Response: &proc.ProcessingResponse_ResponseBody{ResponseBody: &proc.BodyResponse{Response: change}}}
}

func responseTrailersReply(remove []string) *proc.ProcessingResponse {
	reply := &proc.TrailersResponse{HeaderMutation: &proc.HeaderMutation{RemoveHeaders: remove}}
	return &proc.ProcessingResponse{Response: &proc.ProcessingResponse_ResponseTrailers{ResponseTrailers: reply}}
}

// replaceBody changes nothing if body is nil.
func replaceBody(body []byte) *proc.BodyMutation {
	if body == nil {
		return nil
	}
	return &proc.BodyMutation{Mutation: &proc.BodyMutation_Body{Body: body}}
}

// immediate has Envoy give the client a verdict, in place of whatever it has.
func immediate(v *pep.Verdict) *proc.ProcessingResponse {
	reply := &proc.ImmediateResponse{
		Status:  &kind.HttpStatus{Code: kind.StatusCode(v.Status)},
		Headers: mutation(nil, v.Headers, nil).GetHeaderMutation(),
		Body:    []byte(v.Body),
		Details: "rppm",
	}
	return &proc.ProcessingResponse{Response: &proc.ProcessingResponse_ImmediateResponse{ImmediateResponse: reply}}
}

// mutation removes some headers, puts others in place of all of their names, and adds the last beside what is there.
// A name that is both removed and set goes, as on every front end, unless it is the length of a new body.
func mutation(remove []string, set, add []inbound.Header) *proc.CommonResponse {
	options := make([]*core.HeaderValueOption, 0, len(set)+len(add))
	put := func(h inbound.Header, beside bool) {
		option := &core.HeaderValueOption{Header: &core.HeaderValue{Key: h.Name, RawValue: []byte(h.Value)}}
		if beside {
			option.Append = wrapperspb.Bool(true) //nolint:staticcheck // this filter does not read append_action
		} else {
			option.AppendAction = core.HeaderValueOption_OVERWRITE_IF_EXISTS_OR_ADD
		}
		options = append(options, option)
	}
	for i, h := range set {
		if h.Name == "content-length" || !slices.Contains(remove, h.Name) {
			put(h, slices.ContainsFunc(set[:i], func(earlier inbound.Header) bool { return earlier.Name == h.Name }))
		}
	}
	for _, h := range add {
		put(h, true)
	}
	return &proc.CommonResponse{HeaderMutation: &proc.HeaderMutation{RemoveHeaders: remove, SetHeaders: options}}
}
