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
	for _, ask := range [][2]string{{"ana", "submit"}, {"ana", "approve"}, {"ben", "approve"}} {
		err := withService(context.Background(), dir, func(service http.Handler) error {
			request, reply := httptest.NewRequest(http.MethodPost, "/invoices/7/"+ask[1], nil), httptest.NewRecorder()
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
	// [ana submit] 200 permit
	// [ana approve] 403 deny
	// [ben approve] 200 permit
}
