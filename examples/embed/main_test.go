package main

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
)

// Each request gets a service of its own, so this also shows history outliving a restart.
func Example() {
	dir, _ := os.MkdirTemp("", "embed")
	defer os.RemoveAll(dir)
	for _, ask := range [][2]string{{"ana", "7/submit"}, {"ana", "7/approve"}, {"ana", "007/approve"}, {"ben", "7/approve"}} {
		err := withService(context.Background(), dir, func(service http.Handler) error {
			request, reply := httptest.NewRequest(http.MethodPost, "/invoices/"+ask[1], nil), httptest.NewRecorder()
			request.Header.Set("X-User", ask[0])
			service.ServeHTTP(reply, request)
			fmt.Print(ask, reply.Code, " ", reply.Body)
			return nil
		})
		if err != nil {
			fmt.Println(err)
		}
	}
	// Output:
	// [ana 7/submit] 200 permit
	// [ana 7/approve] 403 deny
	// [ana 007/approve] 403 deny
	// [ben 7/approve] 200 permit
}
