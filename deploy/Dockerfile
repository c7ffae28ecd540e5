# The build context is a folder that holds the static binary: see image.sh.
FROM scratch
COPY mib /mib
USER 65532:65532
EXPOSE 7100/tcp 7100/udp
ENTRYPOINT ["/mib"]
CMD ["run", "--dir", "/replica"]
