// Command consumer is built by install.sh in a module of its own. It submits its
// second argument to the cluster in its first, and prints the index.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/mibft/mib/client"
)

func main() {
	c, err := client.Open(os.Args[1], client.Options{Timeout: 2 * time.Minute})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	receipt, err := c.Submit(context.Background(), []byte(os.Args[2]))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(receipt.Index)
}
