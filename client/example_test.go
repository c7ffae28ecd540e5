package client_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"

	"github.com/mibft/mib/client"
)

func Example() {
	clusterFile, stop := startCluster() // as mib dev does
	defer stop()

	c, err := client.Open(clusterFile, client.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	for _, tx := range []string{"hello", "world", "hello"} {
		receipt, err := c.Submit(context.Background(), []byte(tx))
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(tx, "is at index", receipt.Index)
	}
	// Output:
	// hello is at index 0
	// world is at index 1
	// hello is at index 0
}

func ExampleClient_Follow() {
	clusterFile, stop := startCluster()
	defer stop()
	c, err := client.Open(clusterFile, client.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	ctx := context.Background()

	if _, err := c.Submit(ctx, []byte("ping")); err != nil {
		log.Fatal(err)
	}
	for entry, err := range c.Follow(ctx, 0) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%d %s\n", entry.Index, entry.Tx)
		if string(entry.Tx) != "ping" {
			break
		}
		if _, err := c.Submit(ctx, []byte("pong")); err != nil {
			log.Fatal(err)
		}
	}
	// Output:
	// 0 ping
	// 1 pong
}

func ExampleReceipt_VerifyTx() {
	clusterFile, stop := startCluster()
	c, err := client.Open(clusterFile, client.Options{})
	if err != nil {
		log.Fatal(err)
	}
	receipts, err := c.SubmitBatch(context.Background(), [][]byte{[]byte("pay 5"), []byte("pay 7")})
	if err != nil {
		log.Fatal(err)
	}
	saved, err := json.Marshal(receipts[0])
	if err != nil {
		log.Fatal(err)
	}
	cluster := c.Cluster() // or client.LoadCluster
	c.Close()
	stop()

	// The cluster is gone, and the receipt still proves its point.
	receipt, err := client.ParseReceipt(saved)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(receipt.VerifyTx(cluster, []byte("pay 5")))
	fmt.Println(receipt.VerifyTx(cluster, []byte("pay 500")))
	// Output:
	// <nil>
	// verification failed: the receipt is for another transaction
}
