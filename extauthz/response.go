package extauthz

import (
	"net/http"
	"slices"

	core "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	envoytype "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/rppm/rppm/internal/pep"
)

// newResponse always sets a status, because Envoy takes a response without one for a permit.
func newResponse(v pep.Verdict) *auth.CheckResponse {
	if v.Allowed {
		return &auth.CheckResponse{
			Status: &status.Status{Code: int32(codes.OK)},
			HttpResponse: &auth.CheckResponse_OkResponse{OkResponse: &auth.OkHttpResponse{
				Headers: headerOptions(v.Headers, true), HeadersToRemove: v.Remove, ResponseHeadersToAdd: headerOptions(v.ResponseHeaders, false),
			}},
		}
	}
	return &auth.CheckResponse{
		Status: &status.Status{Code: int32(denialCode(v.Status))},
		HttpResponse: &auth.CheckResponse_DeniedResponse{DeniedResponse: &auth.DeniedHttpResponse{
			Status: &envoytype.HttpStatus{Code: envoytype.StatusCode(v.Status)}, Headers: headerOptions(v.Headers, true), Body: v.Body,
		}},
	}
}

func denialCode(httpStatus int) codes.Code {
	switch httpStatus {
	case http.StatusBadRequest:
		return codes.InvalidArgument
	case http.StatusUnauthorized:
		return codes.Unauthenticated
	case http.StatusServiceUnavailable:
		return codes.Unavailable
	}
	return codes.PermissionDenied
}

// headerOptions names the action outright: Envoy 1.37.0 would otherwise keep a client's own value beside ours.
func headerOptions(headers []pep.Header, overwrite bool) []*core.HeaderValueOption {
	options := make([]*core.HeaderValueOption, len(headers))
	for i, h := range headers {
		options[i] = &core.HeaderValueOption{Header: &core.HeaderValue{Key: h.Name, Value: h.Value}}
		if again := slices.ContainsFunc(headers[:i], func(earlier pep.Header) bool { return earlier.Name == h.Name }); overwrite && !again {
			options[i].AppendAction = core.HeaderValueOption_OVERWRITE_IF_EXISTS_OR_ADD
		} else if overwrite {
			options[i].Append = wrapperspb.Bool(true) //nolint:staticcheck // most Envoys read only this field here
		}
	}
	return options
}
