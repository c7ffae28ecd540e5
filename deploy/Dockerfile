# The build context is a folder that holds the static binary: see image.sh.
FROM scratch
COPY mib /mib
USER 65532:65532
EXPOSE 7100/tcp 7100/udp
# Not --ready: an orchestrator would then restart every replica of a halted cluster.
HEALTHCHECK --interval=10s --timeout=5s --start-period=2m CMD ["/mib", "health", "--dir", "/replica"]
ENTRYPOINT ["/mib"]
CMD ["run", "--dir", "/replica"]
